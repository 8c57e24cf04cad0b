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

// Covers `size` items, a multiple of 4, with the widest vectors that fit: body(Lanes<N>, start).
template <int N = kLanes, class Body>
MCCLI_INLINE void for_each_vector(int size, Body body, int start = 0) {
  for (; start + N <= size; start += N) body(Lanes<N>{}, start);
  if constexpr (N > 4) for_each_vector<N / 2>(size, body, start);
}

}  // namespace
}  // namespace mccli
