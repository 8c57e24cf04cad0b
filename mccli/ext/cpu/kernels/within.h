// found = { rows[k] : |(x, y, z)[k] - centre|^2 < squared_radius }
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

int64_t within(const float* centre, const float* x, const float* y, const float* z,
               const int32_t* rows, int64_t size, float squared_radius, int32_t* found) {
  const float cx = centre[0], cy = centre[1], cz = centre[2];
  int64_t count = 0;
  for (int64_t k = 0; k < size; k += kLanes) {
    const auto dx = load<kLanes>(x + k) - cx, dy = load<kLanes>(y + k) - cy,
               dz = load<kLanes>(z + k) - cz;
    const auto squared = dx * dx + dy * dy + dz * dz;
#ifdef __AVX512F__
    const __mmask16 near = _mm512_cmp_ps_mask(squared, _mm512_set1_ps(squared_radius), _CMP_LT_OQ);
    _mm512_storeu_si512(found + count,
                        _mm512_maskz_compress_epi32(near, _mm512_loadu_si512(rows + k)));
    count += __builtin_popcount(near);
#else
    const auto near = squared < squared_radius;
    MCCLI_UNROLL for (int lane = 0; lane < kLanes; ++lane) {
      found[count] = rows[k + lane];
      count -= near[lane];
    }
#endif
  }
  return count;
}

}  // namespace
}  // namespace mccli
