// Binds common/operations.h, once for each back end. The Python wrappers allocate every array.
#include <nanobind/stl/tuple.h>

#include "bindings/arrays.h"

namespace mccli {
namespace {

using namespace nb::literals;
using Starts = HostArray<const int64_t, -1>;
using Radii = HostArray<const double, -1>;
using Points = Array<const float, -1, 3>;
using Matrix = Array<const float, -1, -1>;
using OutMatrix = Array<float, -1, -1>;
using Edges =
    std::tuple<Array<const int64_t, -1>, Array<const int32_t, -1>, Array<const float, -1, 4>>;

// One call's hold on a Python `Place`, which allocates where the inputs live.
class Call {
 public:
  explicit Call(nb::handle place) : place_(place) {
    context_.device = nb::cast<int>(place.attr("device_index"));
    context_.stream = reinterpret_cast<void*>(nb::cast<uintptr_t>(place.attr("stream")));
    context_.scratch = [this](std::size_t bytes) { return allocate<uint8_t>(bytes, "uint8"); };
  }

  template <class Item>
  Item* allocate(int64_t size, const char* dtype, nb::object* result = nullptr) {
    nb::gil_scoped_acquire with_gil;
    nb::object array = place_.attr("empty")(nb::make_tuple(size), dtype);
    held_.append(array);
    if (result) *result = array;
    return size ? nb::cast<Array<Item, -1>>(array, false).data() : nullptr;
  }

  template <class Operation, class... Arguments>
  void run(Operation operation, Arguments... arguments) {
    nb::gil_scoped_release without_gil;
    operation(context_, arguments...);
  }

 private:
  nb::handle place_;
  nb::list held_;
  Context context_;
};

template <class Real>
Clouds<Real> clouds_of(const Array<const Real, -1, 3>& points, const Starts& starts,
                       const Radii& radii) {
  const int64_t count = rows_of(radii);
  require(rows_of(starts) == count + 1, "each cloud needs one radius");
  require(starts(0) == 0 && starts(count) == rows_of(points), "starts must span the points");
  require(rows_of(points) <= INT32_MAX, "at most 2^31 - 1 points fit in one call");
  for (int64_t cloud = 0; cloud < count; ++cloud) {
    require(starts(cloud) <= starts(cloud + 1), "starts must not decrease");
    require(radii(cloud) > 1e-300 && radii(cloud) < 1e300, "a radius must be positive and finite");
  }
  return {points.data(), starts.data(), count};
}

Graph graph_of(const Edges& edges) {
  const auto& [offsets, indices, samples] = edges;
  require(rows_of(offsets) > 0 && rows_of(indices) == rows_of(samples), "edge arrays disagree");
  return {offsets.data(), indices.data(), samples.data(), rows_of(offsets) - 1, rows_of(indices)};
}

SharedMlp shared_mlp_of(const Array<const float, kSharedInputs, -1>& hidden) {
  const int width = hidden.shape(1);
  require(width > 0 && width % 8 == 0 && width <= kMaxSharedWidth, "unsupported MLP width");
  return {hidden.data(), width};
}

GroupedMlps grouped_mlps_of(const Matrix& parameters, const Matrix& features) {
  const int count = parameters.shape(1);
  require(count % 4 == 0 && int(features.shape(1)) == kKernelsPerMlp * count,
          "each MLP needs 8 channels, and MLPs come in fours");
  for (int width : {4, 8, 16}) {
    if (rows_of(parameters) == grouped_parameters(width)) return {parameters.data(), width, count};
  }
  throw std::invalid_argument("unsupported MLP width");
}

int channels_of(const Matrix& features) {
  require(features.shape(1) % 4 == 0, "channels must be a multiple of 4");
  return features.shape(1);
}

template <class Real>
void bind_poisson_disk(nb::module_& module) {
  module.def(
      "poisson_disk",
      [](nb::handle place, Array<const Real, -1, 3> points, Starts starts, Radii radii,
         uint64_t seed, Array<uint8_t, -1> keep) {
        Call(place).run(poisson_disk<Real>, clouds_of(points, starts, radii), radii.data(), seed,
                        keep.data());
      },
      "place"_a, "points"_a.noconvert(), "starts"_a, "radii"_a, "seed"_a, "keep"_a);
}

void bind_geometry(nb::module_& module) {
  bind_poisson_disk<float>(module);
  bind_poisson_disk<double>(module);
  module.def("radius_search", [](nb::handle place, Points sources, Starts source_starts,
                                 Points targets, Starts target_starts, Radii radii, int limit,
                                 uint64_t seed, Array<int64_t, -1> offsets) {
    Call call(place);
    nb::object indices;
    call.run(radius_search, clouds_of(sources, source_starts, radii),
             clouds_of(targets, target_starts, radii), radii.data(), limit, seed, offsets.data(),
             [&](int64_t edges) { return call.allocate<int32_t>(edges, "int32", &indices); });
    return indices;
  });
  module.def("density", [](nb::handle place, Points sources, Points targets, Starts target_starts,
                           Radii radii, Edges edges, float bandwidth, OutMatrix samples) {
    require(graph_of(edges).rows == rows_of(targets), "each target needs a neighbour list");
    Call(place).run(density, sources.data(), clouds_of(targets, target_starts, radii), radii.data(),
                    graph_of(edges), bandwidth, samples.data());
  });
  module.def("transpose", [](nb::handle place, Edges edges, Array<int64_t, -1> offsets,
                             Array<int32_t, -1> indices, OutMatrix samples) {
    Call(place).run(transpose, graph_of(edges), rows_of(offsets) - 1, offsets.data(),
                    indices.data(), samples.data());
  });
}

void bind_convolution(nb::module_& module) {
  using Hidden = Array<const float, kSharedInputs, -1>;
  module.def("shared_forward", [](nb::handle place, Edges edges, Hidden hidden, Matrix mix,
                                  Matrix features, OutMatrix out) {
    Call(place).run(shared_forward, graph_of(edges), shared_mlp_of(hidden), mix.data(),
                    features.data(), channels_of(features), out.data());
  });
  module.def("shared_backward", [](nb::handle place, Edges transposed, Hidden hidden, Matrix mix,
                                   Matrix features, Matrix grad_out, OutMatrix grad_features,
                                   OutMatrix grad_hidden, OutMatrix grad_mix) {
    Call(place).run(shared_backward, graph_of(transposed), shared_mlp_of(hidden), mix.data(),
                    features.data(), grad_out.data(), channels_of(features), grad_features.data(),
                    grad_hidden.data(), grad_mix.data());
  });
  module.def("moments_forward",
             [](nb::handle place, Edges edges, Hidden hidden, Matrix features, OutMatrix moments) {
               Call(place).run(moments_forward, graph_of(edges), shared_mlp_of(hidden),
                               features.data(), channels_of(features), moments.data());
             });
  module.def("moments_backward", [](nb::handle place, Edges edges, Hidden hidden, Matrix features,
                                    Matrix grad_moments, OutMatrix grad_hidden) {
    Call(place).run(moments_backward, graph_of(edges), shared_mlp_of(hidden), features.data(),
                    channels_of(features), grad_moments.data(), grad_hidden.data());
  });
  module.def("grouped_forward",
             [](nb::handle place, Edges edges, Matrix parameters, Matrix features, OutMatrix out) {
               Call(place).run(grouped_forward, graph_of(edges),
                               grouped_mlps_of(parameters, features), features.data(), out.data());
             });
  module.def("grouped_backward", [](nb::handle place, Edges transposed, Matrix parameters,
                                    Matrix features, Matrix grad_out, OutMatrix grad_features,
                                    OutMatrix grad_parameters) {
    Call(place).run(grouped_backward, graph_of(transposed), grouped_mlps_of(parameters, features),
                    features.data(), grad_out.data(), grad_features.data(), grad_parameters.data());
  });
}

}  // namespace

void bind_operations(nb::module_& module) {
  bind_geometry(module);
  bind_convolution(module);
}

}  // namespace mccli
