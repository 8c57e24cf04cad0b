// The module `_cpu`: the common operations, and those of cpu/host_operations.h.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "bindings/arrays.h"
#include "cpu/host_operations.h"
#include "cpu/instruction_sets.h"
#include "cpu/kd_tree.h"

namespace mccli {
namespace {

using Points = Array<const float, -1, 3>;
using Neighbours = Array<const int32_t, -1, -1>;
using Direction = Array<const float, 3>;

Surface surface_of(const Points& points, const Points& normals, const Neighbours& neighbours) {
  const int64_t size = rows_of(points);
  require(size > 0 && rows_of(normals) == size && rows_of(neighbours) == size,
          "each point needs a normal and neighbours");
  require(neighbours.size() <= UINT32_MAX, "too many points for one surface");
  return {points.data(), normals.data(), neighbours.data(), size, int(neighbours.shape(1))};
}

void bind_runtime(nb::module_& module) {
  module.def("thread_count", thread_count);
  module.def("set_thread_count", set_thread_count);
  module.def("instruction_sets", instruction_sets);
  module.def("instruction_set", [] { return kernels().name; });
  module.def("use_instruction_set", use_instruction_set);
}

void bind_samplers(nb::module_& module) {
  module.def(
      "poisson_count",
      [](Array<const double, -1, 3> points, int64_t count, uint64_t seed, Array<uint8_t, -1> keep) {
        require(count > 0 && count <= rows_of(points), "the count must be from 1 to all the points");
        return poisson_count(points.data(), rows_of(points), count, seed, keep.data());
      },
      WithoutGil());
  module.def(
      "farthest_points",
      [](Points points, int64_t first, Array<int32_t, -1> picks) {
        require(rows_of(picks) <= rows_of(points), "the count exceeds the points");
        require(first >= 0 && first < rows_of(points), "the first pick is not a point");
        farthest_points(points.data(), rows_of(points), rows_of(picks), first, picks.data());
      },
      WithoutGil());
  module.def(
      "spatial_order",
      [](Points points, Array<int32_t, -1> order) {
        spatial_order(points.data(), rows_of(points), order.data());
      },
      WithoutGil());
}

void bind_surfaces(nb::module_& module) {
  nb::class_<KdTree>(module, "KdTree")
      .def(
          "__init__",
          [](KdTree* tree, Points points) { new (tree) KdTree(points.data(), rows_of(points)); },
          WithoutGil())
      .def(
          "nearest",
          [](const KdTree& tree, Points queries, Array<int32_t, -1, -1> rows,
             Array<float, -1, -1> distances) {
            const int64_t k = rows.shape(1);
            require(k > 0 && k <= tree.size(), "k must be from 1 to the number of points");
            tree.nearest_to_each(queries.data(), rows_of(queries), k, rows.data(), distances.data());
          },
          WithoutGil());
  module.def(
      "fit_planes",
      [](Points points, Neighbours neighbours, Array<float, -1, 3> normals) {
        fit_planes(points.data(), neighbours.data(), rows_of(neighbours), neighbours.shape(1),
                   normals.data());
      },
      WithoutGil());
  module.def(
      "visible_from",
      [](Points points, Points normals, Neighbours neighbours, Direction view,
         Array<uint8_t, -1> visible) {
        visible_from(surface_of(points, normals, neighbours), view.data(), visible.data());
      },
      WithoutGil());
  module.def(
      "orient",
      [](Points points, Points normals, Neighbours neighbours, Direction preferred, bool always,
         Array<float, -1> signs) {
        orient(surface_of(points, normals, neighbours), preferred.data(), always, signs.data());
      },
      WithoutGil());
}

}  // namespace
}  // namespace mccli

NB_MODULE(_cpu, module) {
  mccli::bind_operations(module);
  mccli::bind_runtime(module);
  mccli::bind_samplers(module);
  mccli::bind_surfaces(module);
}
