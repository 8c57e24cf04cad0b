// w_j = sigma^3 / sum_k prod_d h((d_jd - d_kd) / sigma), with h the unit Gaussian
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

// 2^x for x <= 0, to 4 parts in a million.
MCCLI_INLINE Vec<kLanes> power_of_two(Vec<kLanes> x) {
  constexpr float kRounder = 12582912.0f;  // adding it leaves the nearest integer in the low bits
  x = x > -100.0f ? x : Vec<kLanes>{} - 100.0f;
  const auto shifted = x + kRounder;
  const auto f = x - (shifted - kRounder);
  const auto series =
      1.0f + f * (0.69314718f +
                  f * (0.24022651f + f * (0.05550411f + f * (0.00961813f + f * 0.00133336f))));
  return (Vec<kLanes>)((Integers)series + ((Integers)shifted << 23));
}

void weigh_by_density(float* samples, int64_t count, float bandwidth, float* scratch) {
  const float scale = 0.84932180f / bandwidth;                           // sqrt(log2(e) / 2)
  const float volume = 15.7496099f * bandwidth * bandwidth * bandwidth;  // (2 pi)^(3/2) sigma^3
  const int64_t padded = count + kWidestVector;
  float *x = scratch, *y = x + padded, *z = y + padded;
  for (int64_t j = 0; j < count; ++j) {
    x[j] = samples[4 * j] * scale;
    y[j] = samples[4 * j + 1] * scale;
    z[j] = samples[4 * j + 2] * scale;
  }
  for (int64_t j = 0; j < count; j += kLanes) {
    const auto xj = load<kLanes>(x + j), yj = load<kLanes>(y + j), zj = load<kLanes>(z + j);
    Vec<kLanes> sum{};
    for (int64_t k = 0; k < count; ++k) {
      const auto dx = xj - x[k], dy = yj - y[k], dz = zj - z[k];
      sum += power_of_two(-dx * dx - dy * dy - dz * dz);
    }
    const auto weights = volume / sum;
    for (int lane = 0; lane < kLanes && j + lane < count; ++lane) {
      samples[4 * (j + lane) + 3] = weights[lane];
    }
  }
}

}  // namespace
}  // namespace mccli
