// Points sorted into the occupied cells of a lattice.
#pragma once

#include "common/lattice.h"
#include "cpu/box.h"
#include "cpu/brick.h"
#include "cpu/radix_sort.h"

namespace mccli {

// Packs a cell's coordinates into at most 32 bits, wrapping round where they do not fit. Distant
// cells may then share a key, which costs a few distance tests and never a result, so a far
// outlier needs no memory. Wrapping keeps each coordinate's parity. The lowest bits are a cell's
// place in its brick.
class CellKeys {
 public:
  CellKeys(const Lattice& lattice, const Box<double>& box) : lattice_(lattice) {
    for (int axis = 0; axis < 3; ++axis) {
      const int64_t span = lattice.cell(box.high[axis], axis) - lattice.cell(box.low[axis], axis);
      bits_[axis] = Brick::kAxisBits;
      while (bits_[axis] < 28 && (int64_t{1} << bits_[axis]) < span + 2) ++bits_[axis];
    }
    while (bits() > 32) --*std::max_element(bits_, bits_ + 3);
  }

  int bits() const { return bits_[0] + bits_[1] + bits_[2]; }

  template <class Real>
  uint32_t key(const Real* point) const {
    return field(lattice_.cell(point[0], 0), 0) | field(lattice_.cell(point[1], 1), 1) |
           field(lattice_.cell(point[2], 2), 2);
  }

  static int phase(uint32_t key) { return (key & 1) | (key >> 1 & 2) | (key >> 2 & 4); }

  // Visits the key itself and the 26 around it.
  template <class Visit>
  void around(uint32_t key, Visit visit) const {
    uint32_t fields[3][3];
    for (int axis = 0; axis < 3; ++axis) {
      for (int step = 0; step < 3; ++step) {
        fields[axis][step] = field(coordinate(key, axis) + step - 1, axis);
      }
    }
    for (uint32_t z : fields[2])
      for (uint32_t y : fields[1])
        for (uint32_t x : fields[0]) visit(x | y | z);
  }

  // Calls visit(a key in a brick, cells) for the cells within half a cell of a box in `key`.
  template <class Visit>
  void bricks_near(uint32_t key, const Box<double>& box, Visit visit) const {
    constexpr int64_t kTicks = 1 << Lattice::kTickBits, kReach = kTicks / 2 + 2;
    int32_t first[3], last[3];
    for (int axis = 0; axis < 3; ++axis) {
      const int64_t low = lattice_.tick(box.low[axis], axis), start = low & -kTicks;
      // A box over several cells that share a key reaches both ways.
      const int64_t high = lattice_.tick(box.high[axis], axis);
      const int32_t own = coordinate(key, axis);
      first[axis] = own - ((low - kReach < start) | (high >= start + kTicks));
      last[axis] = own + (high + kReach >= start + kTicks);
    }
    for_each_brick(first, last, [&](int32_t x, int32_t y, int32_t z, uint64_t cells) {
      visit(brick_field(x, 0) | brick_field(y, 1) | brick_field(z, 2), cells);
    });
  }

 private:
  uint32_t brick_mask(int axis) const { return (1u << (bits_[axis] - Brick::kAxisBits)) - 1; }
  int brick_shift(int axis) const {
    return Brick::kBits + (axis > 0) * bits_[0] + (axis > 1) * bits_[1] - axis * Brick::kAxisBits;
  }
  uint32_t brick_field(int64_t brick, int axis) const {
    return (static_cast<uint64_t>(brick) & brick_mask(axis)) << brick_shift(axis);
  }
  uint32_t field(int64_t cell, int axis) const {
    return brick_field(cell >> Brick::kAxisBits, axis) | (cell & (Brick::kSide - 1))
                                                             << axis * Brick::kAxisBits;
  }
  int32_t coordinate(uint32_t key, int axis) const {
    return (uint64_t{key} >> brick_shift(axis) & brick_mask(axis)) << Brick::kAxisBits |
           (key >> axis * Brick::kAxisBits & (Brick::kSide - 1));
  }

  Lattice lattice_;
  int bits_[3];
};

class CellGrid {
 public:
  static constexpr int32_t kEmpty = -1;

  template <class Real>
  CellGrid(const CellKeys& keys, const Real* points, int64_t size) : items_(size) {
    parallel_blocks(size, 1 << 15, [keys, points, items = items_.data()](auto begin, auto end) {
      for (int64_t i = begin; i < end; ++i) items[i] = keyed(keys.key(points + 3 * i), i);
    });
    radix_sort(items_, size, keys.bits());
    find_cells(size);
    index_bricks();
  }

  int64_t cells() const { return cells_; }
  int64_t begin(int64_t cell) const { return starts_[cell]; }
  int64_t end(int64_t cell) const { return starts_[cell + 1]; }
  uint32_t key(int64_t cell) const { return key_of(items_[begin(cell)]); }
  uint32_t row(int64_t place) const { return row_of(items_[place]); }
  void swap_places(int64_t a, int64_t b) { std::swap(items_[a], items_[b]); }

  // The one that holds a key. Where there is none, it is empty.
  Brick brick(uint32_t key) const {
    const Slot& slot = slots_[slot_of(key >> Brick::kBits)];
    return {slot.occupied, slot.first};
  }

  int32_t find(uint32_t key) const {
    const Brick found = brick(key);
    return found.occupied >> key % 64 & 1 ? found.number(key % 64) : kEmpty;
  }

 private:
  struct Slot {
    uint64_t occupied = 0;
    int32_t first = 0;
    uint32_t brick = 0;
  };

  // Four bricks in a row along x get slots side by side, so most look-ups hit the cache.
  uint64_t slot_of(uint32_t brick) const {
    uint64_t slot = ((brick >> 2) * 0x9E3779B97F4A7C15ull >> (64 - slot_bits_)) ^ (brick & 3);
    while ((slots_[slot].brick != brick) & (slots_[slot].occupied != 0)) {
      slot = (slot + 5) & (slots_.size() - 1);
    }
    return slot;
  }

  // Without a branch, which sparse points would make unpredictable.
  void find_cells(int64_t size) {
    starts_ = Buffer<uint32_t>(size + 1);
    for (int64_t i = 0; i < size; ++i) {
      starts_[cells_] = i;
      cells_ += i == 0 || key_of(items_[i]) != key_of(items_[i - 1]);
    }
    starts_[cells_] = size;
  }

  void index_bricks() {
    std::vector<Slot> bricks;
    for (int32_t cell = 0; cell < cells_; ++cell) {
      const uint32_t brick = key(cell) >> Brick::kBits;
      if (bricks.empty() || bricks.back().brick != brick) bricks.push_back({0, cell, brick});
      bricks.back().occupied |= uint64_t{1} << key(cell) % 64;
    }
    while ((std::size_t{1} << slot_bits_) < 2 * bricks.size()) ++slot_bits_;
    slots_.resize(std::size_t{1} << slot_bits_);
    for (const Slot& slot : bricks) slots_[slot_of(slot.brick)] = slot;
  }

  Buffer<uint64_t> items_;
  Buffer<uint32_t> starts_;
  int64_t cells_ = 0;
  std::vector<Slot> slots_;
  int slot_bits_ = 3;
};

}  // namespace mccli
