// Numbers and vectors in space, for several problems at once: one in each lane of a register.
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

constexpr int kProblems = kLanes / 2;
typedef double Reals __attribute__((vector_size(8 * kProblems)));
using Mask = decltype(Reals{} < Reals{});

MCCLI_INLINE Reals all(double value) { return value - Reals{}; }
MCCLI_INLINE Reals positive_part(Reals x) { return x > 0 ? x : Reals{}; }
MCCLI_INLINE Reals magnitude(Reals x) { return (Reals)((Mask)x & INT64_MAX); }

MCCLI_INLINE Reals root(Reals x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xFF, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#else
  return Reals{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

MCCLI_INLINE bool any(Mask mask) {
  int64_t bits = 0;
  MCCLI_UNROLL for (int lane = 0; lane < kProblems; ++lane) bits |= mask[lane];
  return bits;
}

struct Triple {
  Reals x, y, z;

  static MCCLI_INLINE Triple axis(int n) { return {all(n == 0), all(n == 1), all(n == 2)}; }

  MCCLI_INLINE Triple operator+(const Triple& b) const { return {x + b.x, y + b.y, z + b.z}; }
  MCCLI_INLINE Triple operator-(const Triple& b) const { return {x - b.x, y - b.y, z - b.z}; }
  MCCLI_INLINE Triple operator*(Reals scale) const { return {x * scale, y * scale, z * scale}; }
  MCCLI_INLINE Reals dot(const Triple& b) const { return x * b.x + y * b.y + z * b.z; }
  MCCLI_INLINE Reals squared() const { return dot(*this); }
  MCCLI_INLINE Triple cross(const Triple& b) const {
    return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x};
  }
  MCCLI_INLINE Triple where(Mask mask, const Triple& otherwise) const {
    return {mask ? x : otherwise.x, mask ? y : otherwise.y, mask ? z : otherwise.z};
  }
  MCCLI_INLINE Triple unit(const Triple& fallback) const {
    return (*this * (1 / root(squared()))).where(squared() > 1e-36, fallback);
  }
  MCCLI_INLINE Triple perpendicular() const {
    const Triple other = axis(0).where(magnitude(x) < 0.6, axis(1));
    return cross(other).unit(Triple::axis(2));
  }
  MCCLI_INLINE void put(int lane, float* out) const {
    out[0] = x[lane], out[1] = y[lane], out[2] = z[lane];
  }
};

}  // namespace
}  // namespace mccli
