// Cells in bricks of 4 x 4 x 4. One word says which of a brick's are occupied, so a table of bricks
// is small enough for the cache, and a look at a cell's neighbours skips the empty ones for free.
#pragma once

#include <cstdint>

namespace mccli {

// Not every x86-64 has an instruction for this, and the library's function is slower.
inline int count_bits(uint64_t bits) {
  bits -= bits >> 1 & 0x5555555555555555;
  bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
  return ((bits + (bits >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56;
}

struct Brick {
  static constexpr int kAxisBits = 2, kBits = 3 * kAxisBits, kSide = 1 << kAxisBits;

  uint64_t occupied = 0;
  int32_t first = 0;  // its occupied cells are numbered on from here, in the order of their bits

  static int bit_of(const int32_t* cell) {
    return (cell[0] & 3) | (cell[1] & 3) << 2 | (cell[2] & 3) << 4;
  }

  // The cells from `low` to `high` along an axis. Those may lie outside the brick.
  static uint64_t slab(int axis, int low, int high) {
    static constexpr uint64_t kBelow[3][kSide + 1] = {
        {0, 0x1111111111111111, 0x3333333333333333, 0x7777777777777777, ~uint64_t{0}},
        {0, 0x000F000F000F000F, 0x00FF00FF00FF00FF, 0x0FFF0FFF0FFF0FFF, ~uint64_t{0}},
        {0, 0x000000000000FFFF, 0x00000000FFFFFFFF, 0x0000FFFFFFFFFFFF, ~uint64_t{0}}};
    return kBelow[axis][high < kSide ? high + 1 : kSide] & ~kBelow[axis][low > 0 ? low : 0];
  }

  int32_t number(int bit) const {
    return first + count_bits(occupied & ((uint64_t{1} << bit) - 1));
  }

  // Calls visit(number) for the occupied ones among some of its cells.
  template <class Visit>
  void for_each(uint64_t cells, Visit visit) const {
    for (cells &= occupied; cells; cells &= cells - 1) visit(number(__builtin_ctzll(cells)));
  }
};

// Calls visit(x, y, z, cells) for each brick that has any of the cells from `low` to `high`.
template <class Visit>
void for_each_brick(const int32_t* low, const int32_t* high, Visit visit) {
  const auto along = [&](int axis, int32_t brick) {
    return Brick::slab(axis, low[axis] - brick * Brick::kSide, high[axis] - brick * Brick::kSide);
  };
  for (int32_t z = low[2] >> Brick::kAxisBits; z <= high[2] >> Brick::kAxisBits; ++z)
    for (int32_t y = low[1] >> Brick::kAxisBits; y <= high[1] >> Brick::kAxisBits; ++y)
      for (int32_t x = low[0] >> Brick::kAxisBits; x <= high[0] >> Brick::kAxisBits; ++x)
        visit(x, y, z, along(0, x) & along(1, y) & along(2, z));
}

}  // namespace mccli
