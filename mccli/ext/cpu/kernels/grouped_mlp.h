// The paper's convolution, with an MLP 3 -> H -> H -> 8 for every 8 kernels.
//
//   out[i, k M + m] = sum_j w_ij f[j, k M + m] g_m(d_ij)[k]
//
// Each vector lane runs one of the M MLPs on one edge. Where the MLPs are too few to fill a vector,
// it holds several edges.
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

template <int Inputs, int Outputs, class V>
MCCLI_INLINE void dense(const V* weights, const V* in, V* out) {
  MCCLI_UNROLL for (int o = 0; o < Outputs; ++o) out[o] = weights[Inputs * Outputs + o];
  MCCLI_UNROLL for (int i = 0; i < Inputs; ++i) {
    MCCLI_UNROLL for (int o = 0; o < Outputs; ++o) out[o] += weights[i * Outputs + o] * in[i];
  }
}

// The gradient of a dense layer's input, which came out of a ReLU.
template <int Inputs, int Outputs, class V>
MCCLI_INLINE void dense_input_gradient(const V* weights, const V* in, const V* grad_out, V* grad) {
  MCCLI_UNROLL for (int i = 0; i < Inputs; ++i) {
    V sum{};
    MCCLI_UNROLL for (int o = 0; o < Outputs; ++o) sum += weights[i * Outputs + o] * grad_out[o];
    grad[i] = where_positive(in[i], sum);
  }
}

// Several edges at once, so that each sum goes through memory once for all of them.
template <int Inputs, int Outputs, class V>
MCCLI_INLINE void add_weight_gradient(const V (*in)[Inputs], const V (*grad_out)[Outputs],
                                      int edges, V* sums) {
  for (int i = 0; i <= Inputs; ++i) {
    V row[Outputs];
    MCCLI_UNROLL for (int o = 0; o < Outputs; ++o) row[o] = sums[i * Outputs + o];
    for (int j = 0; j < edges; ++j) {
      const V factor = i < Inputs ? in[j][i] : V{} + 1.0f;
      MCCLI_UNROLL for (int o = 0; o < Outputs; ++o) row[o] += grad_out[j][o] * factor;
    }
    MCCLI_UNROLL for (int o = 0; o < Outputs; ++o) sums[i * Outputs + o] = row[o];
  }
}

// The edges that share a vector, N lanes each. Past the row's end the last repeats, weighing 0.
template <int N>
struct EdgeLanes {
  static constexpr int kCount = kLanes / N;
  const float* rows[kCount];
  Vec<kLanes> weight;

  MCCLI_INLINE EdgeLanes(const Graph& graph, int64_t first, int64_t end, const float* features,
                         int channels, Vec<kLanes>* offset) {
    const float* samples[kCount];
    float weights[kCount];
    MCCLI_UNROLL for (int e = 0; e < kCount; ++e) {
      const bool is_real = e == 0 || first + e < end;
      const int64_t edge = is_real ? first + e : end - 1;
      rows[e] = features + int64_t{graph.indices[edge]} * channels;
      samples[e] = graph.samples + 4 * edge;
      weights[e] = is_real ? samples[e][3] : 0;
    }
    weight = side_by_side<N>([&](int e) { return filled<N>(weights[e]); });
    MCCLI_UNROLL for (int axis = 0; axis < 3; ++axis) {
      offset[axis] = side_by_side<N>([&](int e) { return filled<N>(samples[e][axis]); });
    }
  }

  MCCLI_INLINE Vec<kLanes> weighed(int channel) const {
    return weight * side_by_side<N>([&](int e) { return load<N>(rows[e] + channel); });
  }
};

// N neighbouring MLPs.
template <int H, int N>
struct MlpLanes {
  using V = Vec<kLanes>;
  using Edges = EdgeLanes<N>;
  static constexpr int K = kKernelsPerMlp, kSecond = 4 * H, kThird = kSecond + (H + 1) * H;
  static constexpr int kSize = kThird + (H + 1) * K, kBatch = 8;
  V weights[kSize];
  int first, stride, channels;

  MlpLanes(GroupedMlps mlps, int start) : first(start), stride(mlps.count), channels(K * stride) {
    for (int p = 0; p < kSize; ++p) weights[p] = repeated(mlps.parameters + p * stride + first);
  }

  static MCCLI_INLINE V repeated(const float* from) {
    return side_by_side<N>([=](int) { return load<N>(from); });
  }

  MCCLI_INLINE void evaluate(const V* offset, V* one, V* two, V* kernels) const {
    dense<3, H>(weights, offset, one);
    MCCLI_UNROLL for (int h = 0; h < H; ++h) one[h] = relu(one[h]);
    dense<H, H>(weights + kSecond, one, two);
    MCCLI_UNROLL for (int h = 0; h < H; ++h) two[h] = relu(two[h]);
    dense<H, K>(weights + kThird, two, kernels);
  }

  int64_t at(int64_t point, int k) const { return point * channels + k * stride + first; }

  void forward(const Rows& rows, const float* features, float* out) const {
    const Graph& graph = rows.graph;
    for (int64_t row = rows.begin; row < rows.end; ++row) {
      V sums[K] = {};
      const int64_t end = graph.offsets[row + 1];
      for (int64_t edge = graph.offsets[row]; edge < end; edge += Edges::kCount) {
        V offset[3], one[H], two[H], kernels[K];
        const Edges edges(graph, edge, end, features + first, channels, offset);
        evaluate(offset, one, two, kernels);
        MCCLI_UNROLL for (int k = 0; k < K; ++k) sums[k] += kernels[k] * edges.weighed(k * stride);
      }
      MCCLI_UNROLL for (int k = 0; k < K; ++k) store(out + at(row, k), folded<N>(sums[k]));
    }
  }

  // Runs over the transposed graph.
  void backward(const Rows& rows, const float* features, const float* grad_out,
                float* grad_features, float* grad_parameters) const {
    const Graph& graph = rows.graph;
    V sums[kSize] = {}, offset[kBatch][3];
    V one[kBatch][H], two[kBatch][H], grad_one[kBatch][H], grad_two[kBatch][H], grad[kBatch][K];
    int j = 0;
    const auto flush = [&] {
      add_weight_gradient<3, H>(offset, grad_one, j, sums);
      add_weight_gradient<H, H>(one, grad_two, j, sums + kSecond);
      add_weight_gradient<H, K>(two, grad, j, sums + kThird);
      j = 0;
    };
    for (int64_t row = rows.begin; row < rows.end; ++row) {
      V grad_own[K] = {};
      const int64_t end = graph.offsets[row + 1];
      for (int64_t edge = graph.offsets[row]; edge < end; edge += Edges::kCount) {
        V kernels[K];
        const Edges edges(graph, edge, end, grad_out + first, channels, offset[j]);
        evaluate(offset[j], one[j], two[j], kernels);
        MCCLI_UNROLL for (int k = 0; k < K; ++k) {
          const V upstream = edges.weighed(k * stride);
          grad_own[k] += upstream * kernels[k];
          grad[j][k] = upstream * repeated(features + at(row, k));
        }
        dense_input_gradient<H, K>(weights + kThird, two[j], grad[j], grad_two[j]);
        dense_input_gradient<H, H>(weights + kSecond, one[j], grad_two[j], grad_one[j]);
        if (++j == kBatch) flush();
      }
      for (int k = 0; k < K; ++k) store(grad_features + at(row, k), folded<N>(grad_own[k]));
    }
    flush();
    for (int p = 0; p < kSize; ++p) store(grad_parameters + p * stride + first, folded<N>(sums[p]));
  }
};

template <class Body>
MCCLI_INLINE void for_each_mlp_vector(GroupedMlps mlps, Body body) {
  for_each_vector(mlps.count, [&](auto lanes, int first) {
    if (mlps.width == 4) body(MlpLanes<4, lanes.count>(mlps, first));
    if (mlps.width == 8) body(MlpLanes<8, lanes.count>(mlps, first));
    if (mlps.width == 16) body(MlpLanes<16, lanes.count>(mlps, first));
  });
}

void grouped_rows(const Rows& rows, GroupedMlps mlps, const float* features, float* out) {
  for_each_mlp_vector(mlps, [&](const auto& lanes) { lanes.forward(rows, features, out); });
}

void grouped_gradient_rows(const Rows& rows, GroupedMlps mlps, const float* features,
                           const float* grad_out, float* grad_features, float* grad_parameters) {
  for_each_mlp_vector(mlps, [&](const auto& lanes) {
    lanes.backward(rows, features, grad_out, grad_features, grad_parameters);
  });
}

}  // namespace
}  // namespace mccli
