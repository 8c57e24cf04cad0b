// The cells and random draws that decide which points are picked. All back ends share this
// arithmetic, and that is why they pick the same points.
#pragma once

#include <cmath>

#include "common/operations.h"

namespace mccli {

// A 64-bit finaliser: each input bit flips about half of the output bits.
MCCLI_HOST_DEVICE inline uint64_t scramble(uint64_t bits) {
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
  return bits ^ (bits >> 31);
}

// Cubic cells of 1024 ticks a side, anchored at the origin and shifted by the seed. Draws hang on
// a point's ticks and not on its row, so the order of the points matters only within a tick, and a
// tile of a cloud draws what the whole cloud would.
struct Lattice {
  static constexpr int kTickBits = 10;
  double ticks_per_unit;
  uint64_t salt;

  MCCLI_HOST_DEVICE Lattice(double cell_size, uint64_t seed)
      : ticks_per_unit((1 << kTickBits) / cell_size), salt(scramble(seed + 1)) {}

  MCCLI_HOST_DEVICE int64_t tick(double coordinate, int axis) const {
    const double limit = 4e18;
    double scaled = coordinate * ticks_per_unit;
    scaled = scaled > -limit ? (scaled < limit ? scaled : limit) : -limit;
    const int64_t truncated = static_cast<int64_t>(scaled);
    const int64_t shift = static_cast<int64_t>((salt >> (16 * axis)) & 2047);
    return truncated - (scaled < static_cast<double>(truncated)) + shift;
  }

  MCCLI_HOST_DEVICE int64_t cell(double coordinate, int axis) const {
    return tick(coordinate, axis) >> kTickBits;
  }

  template <class Real>
  MCCLI_HOST_DEVICE uint32_t draw(const Real* point) const {
    const uint64_t mixed = static_cast<uint64_t>(tick(point[0], 0)) * 0x9E3779B97F4A7C15ull +
                           static_cast<uint64_t>(tick(point[1], 1)) * 0xC2B2AE3D27D4EB4Full +
                           static_cast<uint64_t>(tick(point[2], 2)) * 0x165667B19E3779F9ull;
    return static_cast<uint32_t>(scramble(mixed ^ salt) >> 32);
  }
};

// Cells of one parity are a whole cell apart, so they can be sampled at the same time.
constexpr int kPoissonPhases = 8;
MCCLI_HOST_DEVICE inline Lattice poisson_lattice(double radius, uint64_t seed) {
  return Lattice(2 * radius, seed);
}

// A little over the radius, so that rounding never hides a neighbour two cells away.
MCCLI_HOST_DEVICE inline Lattice search_lattice(double radius, uint64_t seed) {
  return Lattice(1.002 * radius, seed);
}

// A list over the limit keeps its lowest ranks. Each target ranks its sources differently.
MCCLI_HOST_DEVICE inline uint64_t neighbour_rank(uint32_t target_draw, uint32_t source_draw,
                                                 uint32_t source_row) {
  return (scramble(uint64_t{target_draw} << 32 | source_draw) & ~uint64_t{UINT32_MAX}) | source_row;
}

// Never fused into multiply-adds, whose rounding differs between processors.
MCCLI_HOST_DEVICE inline double squared_length(double x, double y, double z) {
#ifdef __CUDA_ARCH__
  return __dadd_rn(__dadd_rn(__dmul_rn(x, x), __dmul_rn(y, y)), __dmul_rn(z, z));
#else
  return x * x + y * y + z * z;
#endif
}

}  // namespace mccli
