// One target's neighbours in a NeighbourGrid.
//
//   within spans  found = { k in a span : |(x, y, z)[k] - centre|^2 < squared_radius }
//   lowest ranks  keeps the `limit` of those whose ranks are lowest
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

MCCLI_INLINE Integers load_integers(const int32_t* from) {
  Integers values;
  __builtin_memcpy(&values, from, sizeof values);
  return values;
}

MCCLI_INLINE Integers lane_numbers() {
  constexpr int32_t kNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load_integers(kNumbers);
}

#if defined(__AVX2__) && !defined(__AVX512F__)
// For each mask of 8 lanes, the numbers of its set lanes, a byte each.
struct SetLanes {
  uint64_t of[256] = {};
  constexpr SetLanes() {
    for (int mask = 0; mask < 256; ++mask) {
      for (int lane = 7; lane >= 0; --lane) {
        if (mask >> lane & 1) of[mask] = of[mask] << 8 | lane;
      }
    }
  }
};
constexpr SetLanes kSetLanes;
#endif

// Writes the chosen values side by side, and returns how many they are. It may write every lane.
MCCLI_INLINE int compress(Integers values, Integers is_chosen, int32_t* to) {
#if defined(__AVX512F__)
  const __mmask16 mask = _mm512_movepi32_mask((__m512i)is_chosen);
  store(reinterpret_cast<float*>(to), _mm512_maskz_compress_epi32(mask, (__m512i)values));
  return __builtin_popcount(mask);
#elif defined(__AVX2__)
  const int mask = _mm256_movemask_ps((__m256)is_chosen);
  const __m256i lanes = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(kSetLanes.of[mask]));
  store(reinterpret_cast<float*>(to), _mm256_permutevar8x32_epi32((__m256i)values, lanes));
  return __builtin_popcount(mask);
#else
  int count = 0;
  MCCLI_UNROLL for (int lane = 0; lane < kLanes; ++lane) {
    to[count] = values[lane];
    count -= is_chosen[lane];
  }
  return count;
#endif
}

int within_spans(const float* centre, const float* x, const float* y, const float* z,
                 const Span* spans, int span_count, float squared_radius, int32_t* found) {
  const float cx = centre[0], cy = centre[1], cz = centre[2];
  int count = 0;
  for (int s = 0; s < span_count; ++s) {
    const Span span = spans[s];
    for (int32_t k = span.begin; k < span.end; k += kLanes) {
      const auto dx = load<kLanes>(x + k) - cx, dy = load<kLanes>(y + k) - cy,
                 dz = load<kLanes>(z + k) - cz;
      const Integers places = lane_numbers() + k;
      const Integers is_near = dx * dx + dy * dy + dz * dz < squared_radius;
      count += compress(places, is_near & (places < span.end), found + count);
    }
  }
  return count;
}

void lowest_ranks(const int32_t* ranks, int count, int limit, int32_t* found) {
  int kept = 0;
  for (int j = 0; j < count; j += kLanes) {  // it overwrites only what it has read
    const Integers own = load_integers(ranks + j), places = lane_numbers() + j;
    Integers lower{};
    for (int k = 0; k < count; ++k) lower -= ranks[k] < own;
    kept += compress(load_integers(found + j), (lower < limit) & (places < count), found + kept);
  }
}

}  // namespace
}  // namespace mccli
