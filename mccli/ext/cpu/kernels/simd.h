// The vector type that every kernel is written over.
#pragma once

#include "cpu/kernels/table.h"

#ifdef __SSE2__
#include <immintrin.h>
#endif

#define MCCLI_INLINE inline __attribute__((always_inline))
#define MCCLI_UNROLL _Pragma("GCC unroll 16")

namespace mccli {
namespace {

#if defined(__AVX512F__)
constexpr int kLanes = 16, kRegisters = 32;
#elif defined(__AVX2__)
constexpr int kLanes = 8, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kLanes = 4, kRegisters = 32;  // NEON
#else
constexpr int kLanes = 4, kRegisters = 16;
#endif

template <int N>
struct Lanes {
  static constexpr int count = N;
  typedef float Floats __attribute__((vector_size(4 * N)));
  typedef int32_t Integers __attribute__((vector_size(4 * N)));
};

template <int N>
using Vec = typename Lanes<N>::Floats;
using Integers = Lanes<kLanes>::Integers;

template <int N>
MCCLI_INLINE Vec<N> load(const float* from) {
  Vec<N> value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

template <class V>
MCCLI_INLINE void store(float* to, V value) {
  __builtin_memcpy(to, &value, sizeof value);
}

template <class V>
MCCLI_INLINE void add_to(float* to, V value) {
  store(to, load<sizeof(V) / 4>(to) + value);
}

template <class V>
MCCLI_INLINE V where_positive(V gate, V value) {
  return gate > 0 ? value : V{};
}

template <class V>
MCCLI_INLINE V relu(V value) {
  return where_positive(value, value);
}

template <int N>
MCCLI_INLINE Vec<N> filled(float value) {
  return value - Vec<N>{};  // unlike adding zero, this compiles to nothing
}

#ifdef __AVX2__
MCCLI_INLINE Vec<8> join(Vec<4> low, Vec<4> high) { return _mm256_set_m128(high, low); }
#endif
#ifdef __AVX512F__
MCCLI_INLINE Vec<16> join(Vec<8> low, Vec<8> high) {
  return _mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1);
}
#endif

// The vectors part(0), part(1), ... of N lanes each, side by side.
template <int N, int Width = kLanes, class Part>
MCCLI_INLINE Vec<Width> side_by_side(Part part, int first = 0) {
  if constexpr (Width == N) {
    return part(first);
  } else {
    return join(side_by_side<N, Width / 2>(part, first),
                side_by_side<N, Width / 2>(part, first + Width / 2 / N));
  }
}

// The sum of a vector's parts of N lanes.
template <int N>
MCCLI_INLINE Vec<N> folded(Vec<kLanes> parts) {
  const float* lanes = reinterpret_cast<const float*>(&parts);
  Vec<N> sum = load<N>(lanes);
  MCCLI_UNROLL for (int lane = N; lane < kLanes; lane += N) sum += load<N>(lanes + lane);
  return sum;
}

// Covers `size` items, a multiple of 4, with the widest vectors that fit: body(Lanes<N>, start).
template <int N = kLanes, class Body>
MCCLI_INLINE void for_each_vector(int size, Body body, int start = 0) {
  for (; start + N <= size; start += N) body(Lanes<N>{}, start);
  if constexpr (N > 4) for_each_vector<N / 2>(size, body, start);
}

}  // namespace
}  // namespace mccli
