// The layers that change each row of a block in place, for prediction.
//
//   layer norm  x = (x - mean(x)) / sqrt(variance(x) + epsilon) scale + shift
//   affine      x = x scale + shift
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

// Calls body(lanes, values, row, column) on each vector of each row, padding included.
template <class Body>
MCCLI_INLINE void for_each_part(const Block& block, Body body) {
  for (int row = 0; row < block.rows; ++row) {
    float* values = block.values + row * block.stride;
    for_each_vector(to_fours(block.width),
                    [&](auto lanes, int c) { body(lanes, values + c, row, c); });
  }
}

// The sum of term(x) over a row.
template <class Term>
MCCLI_INLINE float row_sum(const float* values, int width, Term term) {
  Vec<kLanes> sums{};
  int c = 0;
  for (; c + kLanes <= width; c += kLanes) sums += term(load<kLanes>(values + c));
  const Vec<4> four = folded<4>(sums);
  float sum = (four[0] + four[2]) + (four[1] + four[3]);
  for (; c < width; ++c) sum += term(values[c]);
  return sum;
}

void layer_norm_rows(const Block& block, const float* scale, const float* shift) {
  constexpr float kEpsilon = 1e-5f;
  const float share = 1.0f / block.width;
  float means[kBlockRows], factors[kBlockRows];
  for (int row = 0; row < block.rows; ++row) {
    const float* values = block.values + row * block.stride;
    means[row] = share * row_sum(values, block.width, [](auto x) { return x; });
  }
  for (int row = 0; row < block.rows; ++row) {
    const auto square = [mean = means[row]](auto x) { return (x - mean) * (x - mean); };
    const float variance = share * row_sum(block.values + row * block.stride, block.width, square);
    factors[row] = 1 / __builtin_sqrtf(variance + kEpsilon);
  }
  for_each_part(block, [&](auto lanes, float* at, int row, int c) {
    constexpr int N = lanes.count;
    store(at, (load<N>(at) - means[row]) * factors[row] * load<N>(scale + c) + load<N>(shift + c));
  });
}

void affine_rows(const Block& block, const float* scale, const float* shift) {
  for_each_part(block, [=](auto lanes, float* at, int, int c) {
    constexpr int N = lanes.count;
    store(at, load<N>(at) * load<N>(scale + c) + load<N>(shift + c));
  });
}

void relu_rows(const Block& block) {
  for_each_part(block,
                [](auto lanes, float* at, int, int) { store(at, relu(load<lanes.count>(at))); });
}

void add_rows(const Block& block, const Block& other) {
  for_each_part(block, [=](auto lanes, float* at, int row, int c) {
    add_to(at, load<lanes.count>(other.values + row * other.stride + c));
  });
}

}  // namespace
}  // namespace mccli
