// The two kinds of layer in the normal network, for prediction. Others use the second too.
//
//   height moments  out[c, e] = sum_j w_j phi_e(d_j) (x z, y z, z, 1/2)_c
//   dense           out = in matrix + bias, then perhaps ReLU, or added to what is there
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

void height_moments(const float* samples, int64_t count, SharedMlp mlp, float* out) {
  for_each_vector(mlp.width, [&](auto lanes, int e) {
    constexpr int N = lanes.count;
    Vec<N> a[kSharedInputs], sums[4] = {};
    MCCLI_UNROLL for (int k = 0; k < kSharedInputs; ++k) {
      a[k] = load<N>(mlp.hidden + k * mlp.width + e);
    }
    for (const float* at = samples; at < samples + 4 * count; at += 4) {
      const float x = at[0], y = at[1], z = at[2];
      const auto sum = a[4] + (a[0] + a[3] * x) * x + (a[1] + a[3] * y) * y + (a[2] + a[3] * z) * z;
      const auto basis = relu(sum) * at[3], raised = basis * z;
      sums[0] += raised * x, sums[1] += raised * y, sums[2] += raised, sums[3] += basis;
    }
    sums[3] *= 0.5f;
    MCCLI_UNROLL for (int c = 0; c < 4; ++c) store(out + c * mlp.width + e, sums[c]);
  });
}

template <int Vectors>
MCCLI_INLINE void dense_tile(const Dense& layer, int column, const float* in, int in_stride,
                             float* out, int stride, Ending ending) {
  Vec<kLanes> sums[kDenseRows][Vectors];
  const float* weights = layer.weights + column;
  MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) {
    const auto bias = load<kLanes>(weights + layer.inputs * layer.outputs + v * kLanes);
    MCCLI_UNROLL for (int row = 0; row < kDenseRows; ++row) sums[row][v] = bias;
  }
  for (int k = 0; k < layer.inputs; ++k, weights += layer.outputs) {
    Vec<kLanes> w[Vectors];
    MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) w[v] = load<kLanes>(weights + v * kLanes);
    MCCLI_UNROLL for (int row = 0; row < kDenseRows; ++row) {
      const auto value = filled<kLanes>(in[row * in_stride + k]);
      MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) sums[row][v] += w[v] * value;
    }
  }
  MCCLI_UNROLL for (int row = 0; row < kDenseRows; ++row) {
    MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) {
      float* to = out + row * stride + column + v * kLanes;
      if (ending == Ending::kAdd) sums[row][v] += load<kLanes>(to);
      store(to, ending == Ending::kRelu ? relu(sums[row][v]) : sums[row][v]);
    }
  }
}

template <int Vectors = kRegisters / 8>
MCCLI_INLINE void dense_columns(const Dense& layer, int column, const float* in, int in_stride,
                                int rows, float* out, int stride, Ending ending) {
  for (; column + Vectors * kLanes <= layer.outputs; column += Vectors * kLanes) {
    for (int row = 0; row < rows; row += kDenseRows) {
      dense_tile<Vectors>(layer, column, in + row * in_stride, in_stride, out + row * stride,
                          stride, ending);
    }
  }
  if constexpr (Vectors > 1)
    dense_columns<Vectors - 1>(layer, column, in, in_stride, rows, out, stride, ending);
}

void dense_rows(const Dense& layer, const float* in, int rows, float* out, int stride,
                Ending ending) {
  dense_columns(layer, 0, in, stride, rows, out, stride, ending);
}

void dense_block(const Dense& layer, const Block& in, const Block& out, Ending ending) {
  dense_columns(layer, 0, in.values, in.stride, in.rows, out.values, out.stride, ending);
}

}  // namespace
}  // namespace mccli
