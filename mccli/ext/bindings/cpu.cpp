// The module `_cpu`: the common operations, and those of cpu/host_operations.h.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "bindings/arrays.h"
#include "cpu/buffer.h"
#include "cpu/groups.h"
#include "cpu/clearance.h"
#include "cpu/host_operations.h"
#include "cpu/instruction_sets.h"
#include "cpu/local_shape.h"
#include "cpu/patches.h"
#include "cpu/steps.h"
#include "cpu/terrain.h"
#include "cpu/tin.h"

namespace mccli {
namespace {

using Points = Array<const float, -1, 3>;
using Neighbours = Array<const int32_t, -1, -1>;
using Matrix = Array<const float, -1, -1>;
using Direction = Array<const float, 3>;

Surface surface_of(const Points& points, const Points& normals, const Neighbours& neighbours) {
  const int64_t size = rows_of(points);
  require(size > 0 && rows_of(normals) == size && rows_of(neighbours) == size,
          "each point needs a normal and neighbours");
  require(neighbours.size() <= UINT32_MAX, "too many points for one surface");
  return {points.data(), normals.data(), neighbours.data(), size, int(neighbours.shape(1))};
}

Dense dense_of(const Matrix& layer) {
  require(layer.shape(1) % kWidestVector == 0, "a layer is not padded");
  return {layer.data(), int(layer.shape(0)) - 1, int(layer.shape(1))};
}

Groups groups_of(const Array<const int64_t, -1>& offsets, const Array<const int32_t, -1>& members,
                 const Matrix& own, const Matrix& middles, const Matrix& second,
                 const Matrix& third) {
  const int width = own.shape(1);
  require(rows_of(offsets) == rows_of(middles) + 1, "each centre needs a group");
  require(width % kWidestVector == 0 && middles.shape(1) == own.shape(1) &&
              rows_of(second) <= width + 1 && third.shape(0) <= second.shape(1) + 1,
          "the layers do not fit each other");
  return {offsets.data(), members.data(),   own.data(),     middles.data(),
          width,          dense_of(second), dense_of(third)};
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
        require(count > 0 && count <= rows_of(points),
                "the count must be from 1 to all the points");
        return poisson_count(points.data(), rows_of(points), count, seed, keep.data());
      },
      WithoutGil());
  module.def(
      "poisson_nearest",
      [](Points points, double radius, uint64_t seed, Array<int32_t, -1> nearest) {
        require(radius > 1e-300 && radius < 1e300, "a radius must be positive and finite");
        require(rows_of(points) == rows_of(nearest) && rows_of(points) <= INT32_MAX,
                "each point needs a 32-bit row");
        poisson_nearest(points.data(), rows_of(points), radius, seed, nearest.data());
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
            tree.nearest_to_each(queries.data(), rows_of(queries), k, rows.data(),
                                 distances.data());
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
      "fit_best_planes",
      [](Points points, Neighbours neighbours, int fewest, float power, Array<float, -1, 3> normals,
         Array<float, -1> doubts) {
        require(fewest > 0 && neighbours.shape(1) > 0, "a plane needs points");
        fit_best_planes(points.data(), neighbours.data(), rows_of(neighbours), neighbours.shape(1),
                        fewest, power, normals.data(), doubts.data());
      },
      WithoutGil());
  module.def(
      "connected_pieces",
      [](Neighbours neighbours, Array<int32_t, -1> pieces) {
        connected_pieces(neighbours.data(), rows_of(neighbours), neighbours.shape(1),
                         pieces.data());
      },
      WithoutGil());
  module.def(
      "orient_inward",
      [](Points points, Points normals, Neighbours neighbours, Array<float, -1> signs) {
        orient_inward(surface_of(points, normals, neighbours), signs.data());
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
      [](Points points, Points normals, Neighbours neighbours, Direction preferred,
         Array<float, -1> signs) {
        orient(surface_of(points, normals, neighbours), preferred.data(), signs.data());
      },
      WithoutGil());
}

void bind_patches(nb::module_& module) {
  module.attr("patch_sizes") =
      nb::make_tuple(kPatchScales, kPatchNeighbours, kPatchLimit, kPatchPlanes, kPlaneValues);
  module.def("describe_patches",
             [](const std::vector<const KdTree*>& trees,
                const std::vector<Array<const float, -1>>& masses, const std::vector<float>& radii,
                Points queries, Array<float, -1, 3, 3> frames, Array<float, -1, -1, -1> planes,
                Array<int64_t, -1, -1> offsets, Array<float, -1, -1, 4> samples) {
               std::vector<MassLevel> levels;
               for (std::size_t i = 0; i < trees.size(); ++i) {
                 levels.push_back({trees[i], masses.at(i).data(), radii.at(i)});
               }
               require(!levels.empty() && trees[0]->size() > 0, "there are no points");
               nb::gil_scoped_release without_gil;
               describe_patches(levels, queries.data(), rows_of(queries),
                                {frames.data(), planes.data(), offsets.data(), samples.data()});
             });
  module.def("run_patch_network",
             [](const std::vector<Array<const float, kSharedInputs, -1>>& hidden,
                const std::vector<Matrix>& layers, Array<const float, -1, 3, 3> frames,
                Array<const float, -1, kPatchPlanes, kPlaneValues> planes,
                const std::vector<Array<const int64_t, -1>>& offsets,
                const std::vector<Array<const float, -1, 4>>& samples,
                Array<const int64_t, -1> rows, Array<float, -1, 3> normals) {
               PatchNetwork network;
               const int64_t* own_offsets[kPatchScales];
               const float* own_samples[kPatchScales];
               for (int s = 0; s < kPatchScales; ++s) {
                 network.kernels[s] = {hidden.at(s).data(), int(hidden[s].shape(1))};
                 own_offsets[s] = offsets.at(s).data(), own_samples[s] = samples.at(s).data();
               }
               for (const auto& layer : layers) network.layers.push_back(dense_of(layer));
               require(layers.size() >= kPatchScales + 2, "a layer is missing");
               nb::gil_scoped_release without_gil;
               run_patch_network(network, frames.data(), planes.data(), own_offsets, own_samples,
                                 rows.data(), rows_of(rows), normals.data());
             });
  module.def(
      "interpolate_normals",
      [](Points anchors, Points known, Array<const float, -1> thickness, Points queries,
         Neighbours neighbours, Matrix distances, float thickest, Array<float, -1, 3> normals) {
        interpolate_normals({anchors.data(), known.data(), thickness.data()}, queries.data(),
                            neighbours.data(), distances.data(), rows_of(queries),
                            neighbours.shape(1), thickest, normals.data());
      },
      WithoutGil());
  module.def(
      "average_normals",
      [](Points known, Neighbours neighbours, Array<const float, -1, -1> distances,
         Array<const float, -1> thickness, float distance, float angle, float least_weight,
         Array<float, -1, 3> normals) {
        average_normals(known.data(), neighbours.data(), distances.data(), thickness.data(),
                        rows_of(neighbours), neighbours.shape(1), {distance, angle, least_weight},
                        normals.data());
      },
      WithoutGil());
}

void bind_groups(nb::module_& module) {
  using Offsets = Array<const int64_t, -1>;
  using Members = Array<const int32_t, -1>;
  module.def(
      "group_maxima",
      [](Offsets offsets, Members members, Matrix own, Matrix middles, Matrix second, Matrix third,
         Array<float, -1, -1> out, Array<int32_t, -1, -1> winners) {
        group_maxima(groups_of(offsets, members, own, middles, second, third), rows_of(middles),
                     out.data(), winners.data());
      },
      WithoutGil());
  module.def(
      "group_gradients",
      [](Offsets offsets, Members members, Matrix own, Matrix middles, Matrix second, Matrix third,
         Offsets starts, Matrix grad_out, Array<const int32_t, -1, -1> winners,
         Matrix second_by_output, Matrix third_by_output, Array<float, -1, -1> grad_own,
         Array<float, -1, -1> grad_middles, Array<float, -1, -1, -1> grad_second,
         Array<float, -1, -1, -1> grad_third) {
        group_gradients(groups_of(offsets, members, own, middles, second, third), starts.data(),
                        rows_of(starts) - 1, grad_out.data(), winners.data(),
                        {dense_of(second_by_output), third_by_output.data(), grad_own.data(),
                         grad_middles.data(), grad_second.data(), grad_third.data()});
      },
      WithoutGil());
}

void bind_scenes(nb::module_& module) {
  module.attr("terrain_values") = Terrain::kValuesPerScale;
  nb::class_<Terrain>(module, "Terrain")
      .def(
          "__init__",
          [](Terrain* terrain, Points points, float finest, int scales) {
            require(finest > 0 && scales > 0 && scales <= 16, "a terrain has 1 to 16 scales");
            new (terrain) Terrain(points.data(), rows_of(points), finest, scales);
          },
          WithoutGil())
      .def(
          "describe",
          [](const Terrain& terrain, Points points, Array<float, -1, -1> values) {
            terrain.describe(points.data(), rows_of(points), values.data());
          },
          WithoutGil());
  module.attr("step_values") = Steps::kValues;
  module.attr("step_reach") = Steps::kReach;
  nb::class_<Steps>(module, "Steps")
      .def(
          "__init__",
          [](Steps* steps, Points points) { new (steps) Steps(points.data(), rows_of(points)); },
          WithoutGil())
      .def(
          "describe",
          [](const Steps& steps, Points points, Array<float, -1, Steps::kValues> values) {
            steps.describe(points.data(), rows_of(points), values.data());
          },
          WithoutGil());
  module.attr("shape_values") = LocalShape::kValues;
  nb::class_<LocalShape>(module, "LocalShape")
      .def(
          "__init__",
          [](LocalShape* shape, Points points, float cell) {
            require(cell > 0, "a voxel's side must be positive");
            new (shape) LocalShape(points.data(), rows_of(points), cell);
          },
          WithoutGil())
      .def(
          "describe",
          [](const LocalShape& shape, Points points, Array<float, -1, LocalShape::kValues> values) {
            shape.describe(points.data(), rows_of(points), values.data());
          },
          WithoutGil());
  module.attr("clearance_values") = Clearance::kValuesPerWidth;
  nb::class_<Clearance>(module, "Clearance")
      .def(
          "__init__",
          [](Clearance* clearance, Points points, Array<const float, -1> widths, float gap) {
            require(gap > 0, "the gap between runs must be positive");
            new (clearance)
                Clearance(points.data(), rows_of(points), widths.data(), rows_of(widths), gap);
          },
          WithoutGil())
      .def(
          "describe",
          [](const Clearance& clearance, Array<const int32_t, -1> rows,
             Array<float, -1, -1> values) {
            clearance.describe(rows.data(), rows_of(rows), values.data());
          },
          WithoutGil());
  module.def(
      "cast_rays",
      [](Array<const float, -1, 3, 3> corners, Points origins, Points directions,
         Array<float, -1> distances, Array<int32_t, -1> hits) {
        cast_rays(corners.data(), rows_of(corners), origins.data(), directions.data(),
                  rows_of(origins), distances.data(), hits.data());
      },
      WithoutGil());
}

void bind_tin(nb::module_& module) {
  using Places = Array<const int32_t, -1, 2>;
  using Values = Array<float, -1>;
  nb::class_<Tin>(module, "Tin")
      .def(
          "__init__",
          [](Tin* tin, Places places, Array<const float, -1> heights) {
            require(rows_of(places) == rows_of(heights), "each place needs a height");
            new (tin) Tin(places.data(), heights.data(), rows_of(places));
          },
          WithoutGil())
      .def(
          "gaps", [](const Tin& tin, Values gaps) { tin.gaps(gaps.data()); }, WithoutGil())
      .def(
          "sample",
          [](const Tin& tin, Places places, double spacing, double steepest, Values heights,
             Values gaps) {
            require(spacing > 0 && steepest >= 0, "the spacing and the slope must be positive");
            tin.sample(places.data(), rows_of(places), spacing, steepest, heights.data(),
                       gaps.data());
          },
          WithoutGil());
}

void bind_text(nb::module_& module) {
  using Text = Array<const uint8_t, -1>;
  nb::class_<TextBlocks>(module, "TextBlocks")
      .def_prop_ro("rows", [](const TextBlocks& blocks) { return blocks.first_rows.back(); })
      .def_prop_ro("end", [](const TextBlocks& blocks) { return blocks.starts.back(); });
  module.def("find_rows", [](Text text, int64_t most_rows, char separator) {
    return find_rows(reinterpret_cast<const char*>(text.data()), text.size(), most_rows, separator);
  });
  module.def(
      "parse_rows",
      [](Text text, const TextBlocks& blocks, char separator, Array<double, -1, -1> values,
         Array<uint8_t, -1> fractional) {
        return parse_rows(reinterpret_cast<const char*>(text.data()), blocks, values.shape(1),
                          separator, values.data(), fractional.data());
      },
      WithoutGil());

  using Column = nb::ndarray<nb::ro, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
  module.def("format_rows", [](const std::vector<Column>& arrays, char separator) {
    const int64_t rows = rows_of(arrays.at(0));
    std::vector<NumberColumn> columns;
    for (const Column& array : arrays) {
      const char type = array.dtype() == nb::dtype<float>()      ? 'f'
                        : array.dtype() == nb::dtype<double>()   ? 'd'
                        : array.dtype() == nb::dtype<uint64_t>() ? 'u'
                                                                 : 'i';
      require(rows_of(array) == rows, "columns differ in length");
      require(type != 'i' || array.dtype() == nb::dtype<int64_t>(), "unsupported column type");
      columns.push_back({array.data(), type});
    }
    Buffer<char> text(rows * columns.size() * (kWidestNumber + 1));
    return nb::bytes(text.data(),
                     format_rows(columns.data(), columns.size(), rows, separator, text.data()));
  });
}

}  // namespace
}  // namespace mccli

NB_MODULE(_cpu, module) {
  mccli::bind_operations(module);
  mccli::bind_prediction(module);
  mccli::bind_runtime(module);
  mccli::bind_samplers(module);
  mccli::bind_surfaces(module);
  mccli::bind_patches(module);
  mccli::bind_groups(module);
  mccli::bind_scenes(module);
  mccli::bind_tin(module);
  mccli::bind_text(module);
}
