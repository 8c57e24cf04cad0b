// Binds what runs a network without torch. `ext/fused.py` keeps every array alive while it is used.
#include <nanobind/stl/optional.h>

#include "bindings/arrays.h"
#include "cpu/fused_layers.h"

namespace mccli {
namespace {

using namespace nb::literals;
using Points = Array<const float, -1, 3>;
using Starts = Array<const int64_t, -1>;
using Matrix = Array<const float, -1, -1>;
using Hidden = Array<const float, kSharedInputs, -1>;

struct Grids {
  std::vector<NeighbourGrid> of_cloud;
  int64_t points;
};

Clouds<float> clouds_of(const Points& points, const Starts& starts) {
  const int64_t count = rows_of(starts) - 1;
  require(count >= 0 && starts(0) == 0 && starts(count) == rows_of(points) &&
              std::is_sorted(starts.data(), starts.data() + count + 1),
          "starts must span the points");
  require(rows_of(points) <= INT32_MAX - kWidestVector, "too many points for one call");
  return {points.data(), starts.data(), count};
}

SharedMlp mlp_of(const FusedLayers& layers, const ReceptiveFields& fields, const Hidden& hidden,
                 const Matrix& features) {
  const int width = hidden.shape(1);
  require(width > 0 && width % 8 == 0 && width <= kMaxSharedWidth, "unsupported MLP width");
  require(fields.targets() == layers.rows() && fields.sources() == rows_of(features) &&
              features.shape(1) % 4 == 0,
          "the features do not fit the receptive fields");
  return {hidden.data(), width};
}

void bind_fields(nb::module_& module) {
  nb::class_<Grids>(module, "NeighbourGrids")
      .def(
          "__init__",
          [](Grids* self, Points points, Starts starts, double radius, uint64_t seed) {
            require(radius > 1e-300 && radius < 1e300, "a radius must be positive and finite");
            const Clouds<float> clouds = clouds_of(points, starts);
            std::vector<NeighbourGrid> grids;
            for (int64_t i = 0; i < clouds.count; ++i) {
              grids.emplace_back(clouds.points, starts(i), starts(i + 1) - starts(i), radius, seed);
            }
            new (self) Grids{std::move(grids), rows_of(points)};
          },
          WithoutGil());
  nb::class_<ReceptiveFields>(module, "ReceptiveFields")
      .def(
          "__init__",
          [](ReceptiveFields* self, const Grids& grids, Points targets, Starts starts, int limit,
             float bandwidth, bool normalized, bool keeps) {
            const Clouds<float> clouds = clouds_of(targets, starts);
            require(clouds.count == int64_t(grids.of_cloud.size()), "the clouds differ in number");
            require(limit >= 0, "the limit cannot be negative");
            new (self) ReceptiveFields(grids.of_cloud, grids.points, clouds,
                                       {limit, bandwidth, normalized}, keeps);
          },
          "grids"_a, "targets"_a.noconvert(), "starts"_a, "limit"_a, "bandwidth"_a, "normalized"_a,
          "keeps"_a, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>());
}

template <void (FusedLayers::*Add)(const float*, const float*)>
void add_norm(FusedLayers& self, Array<const float, 2, -1> scale_and_shift) {
  const int columns = scale_and_shift.shape(1);
  require(columns >= to_fours(self.width()), "the norm does not fit its input");
  (self.*Add)(scale_and_shift.data(), scale_and_shift.data() + columns);
}

void bind_layers(nb::module_& module) {
  nb::class_<FusedLayers>(module, "FusedLayers")
      .def(nb::init<int64_t>())
      .def(
          "load",
          [](FusedLayers& self, Matrix values, std::optional<Starts> picked) {
            const int64_t rows = picked ? rows_of(*picked) : rows_of(values);
            require(rows == self.rows(), "the arrays differ in length");
            for (int64_t i = 0; picked && i < rows; ++i) {
              require(0 <= (*picked)(i) && (*picked)(i) < rows_of(values), "no such row");
            }
            self.load(values.data(), values.shape(1), picked ? picked->data() : nullptr);
          },
          "values"_a.noconvert(), "picked"_a.noconvert().none())
      .def(
          "convolve",
          [](FusedLayers& self, ReceptiveFields& fields, Hidden hidden, Matrix mix, Matrix features,
             int width) {
            require(mix.shape(0) == hidden.shape(1) && mix.shape(1) == features.shape(1) &&
                        int(mix.shape(1)) == to_fours(width),
                    "the kernel does not fit its input");
            self.convolve(fields, mlp_of(self, fields, hidden, features), mix.data(),
                          features.data(), width);
          },
          "fields"_a, "hidden"_a.noconvert(), "mix"_a.noconvert(), "features"_a.noconvert(),
          "width"_a)
      .def(
          "moments",
          [](FusedLayers& self, ReceptiveFields& fields, Hidden hidden, Matrix features) {
            self.moments(fields, mlp_of(self, fields, hidden, features), features.data(),
                         features.shape(1));
          },
          "fields"_a, "hidden"_a.noconvert(), "features"_a.noconvert())
      .def(
          "dense",
          [](FusedLayers& self, Matrix layer, int outputs, bool with_relu) {
            const int columns = layer.shape(1);
            require(rows_of(layer) == self.width() + 1, "the layer does not fit its input");
            require(columns % kWidestVector == 0 && outputs <= columns, "a layer is not padded");
            self.dense({layer.data(), self.width(), columns}, outputs, with_relu);
          },
          "layer"_a.noconvert(), "outputs"_a, "with_relu"_a)
      .def("layer_norm", add_norm<&FusedLayers::layer_norm>, "scale_and_shift"_a.noconvert())
      .def("affine", add_norm<&FusedLayers::affine>, "scale_and_shift"_a.noconvert())
      .def("relu", &FusedLayers::relu)
      .def("add",
           [](FusedLayers& self) {
             require(self.width() == self.width(1), "the terms differ in width");
             self.add();
           })
      .def(
          "run",
          [](const FusedLayers& self, Array<float, -1, -1> out) {
            require(self.depth() == 1 && rows_of(out) == self.rows() &&
                        int(out.shape(1)) == self.width(),
                    "the output does not fit the layers");
            self.run(out.data());
          },
          WithoutGil());
}

}  // namespace

void bind_prediction(nb::module_& module) {
  bind_fields(module);
  bind_layers(module);
}

}  // namespace mccli
