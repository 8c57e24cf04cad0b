// Points sorted into the occupied cells of a lattice.
#pragma once

#include "common/lattice.h"
#include "cpu/box.h"
#include "cpu/radix_sort.h"

namespace mccli {

// Packs a cell's coordinates into at most 32 bits, wrapping round where they do not fit. Distant
// cells may then share a key, which costs a few distance tests and never a result, so a far
// outlier needs no memory. Wrapping keeps each coordinate's parity.
class CellKeys {
 public:
  CellKeys(const Lattice& lattice, const Box<double>& box) : lattice_(lattice) {
    for (int axis = 0; axis < 3; ++axis) {
      const int64_t span = lattice.cell(box.high[axis], axis) - lattice.cell(box.low[axis], axis);
      bits_[axis] = 2;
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

  int phase(uint32_t key) const {
    return (key & 1) | (key >> shift(1) & 1) << 1 | (key >> shift(2) & 1) << 2;
  }

  // For each axis, the first and the last of the cells before, at and after a key: 0, 1 and 2.
  struct Steps {
    int first[3] = {0, 0, 0}, last[3] = {2, 2, 2};
  };

  // To the cells that come within half a cell of a box.
  Steps steps_near(const Box<double>& box) const {
    constexpr int64_t kTicks = 1 << Lattice::kTickBits, kReach = kTicks / 2 + 2;
    Steps steps;
    for (int axis = 0; axis < 3; ++axis) {
      const int64_t low = lattice_.tick(box.low[axis], axis), start = low & -kTicks;
      // A box over several cells that share a key reaches both ways.
      const int64_t high = lattice_.tick(box.high[axis], axis);
      steps.first[axis] = (low - kReach >= start) & (high < start + kTicks);
      steps.last[axis] = 1 + (high + kReach >= start + kTicks);
    }
    return steps;
  }

  // Visits the key itself and the 26 around it, or some of those.
  template <class Visit>
  void around(uint32_t key, Visit visit) const {
    around(key, Steps(), visit);
  }

  template <class Visit>
  void around(uint32_t key, const Steps& steps, Visit visit) const {
    uint32_t fields[3][3];
    for (int axis = 0; axis < 3; ++axis) {
      for (int step = 0; step < 3; ++step) {
        fields[axis][step] = field(int64_t{key >> shift(axis)} + step - 1, axis);
      }
    }
    for (int z = steps.first[2]; z <= steps.last[2]; ++z)
      for (int y = steps.first[1]; y <= steps.last[1]; ++y)
        for (int x = steps.first[0]; x <= steps.last[0]; ++x)
          visit(fields[0][x] | fields[1][y] | fields[2][z]);
  }

 private:
  int shift(int axis) const { return (axis > 0) * bits_[0] + (axis > 1) * bits_[1]; }
  uint32_t field(int64_t cell, int axis) const {
    return (static_cast<uint32_t>(cell) & ((1u << bits_[axis]) - 1)) << shift(axis);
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
    for (int64_t i = 0; i < size; ++i) {
      if (i == 0 || key_of(items_[i]) != key_of(items_[i - 1])) starts_.push_back(i);
    }
    starts_.push_back(size);
    index_cells();
  }

  int64_t cells() const { return starts_.size() - 1; }
  int64_t begin(int64_t cell) const { return starts_[cell]; }
  int64_t end(int64_t cell) const { return starts_[cell + 1]; }
  uint32_t key(int64_t cell) const { return key_of(items_[begin(cell)]); }
  uint32_t row(int64_t place) const { return row_of(items_[place]); }
  void swap_places(int64_t a, int64_t b) { std::swap(items_[a], items_[b]); }

  int32_t find(uint32_t key) const {
    for (uint64_t slot = home(key);; slot = next(slot)) {
      if (slots_[slot].key == key || slots_[slot].cell == kEmpty) return slots_[slot].cell;
    }
  }

 private:
  struct Slot {
    uint32_t key = 0;
    int32_t cell = kEmpty;
  };

  // Eight cells in a row along x get slots side by side, so most look-ups hit the cache.
  uint64_t home(uint32_t key) const {
    return ((key >> 3) * 0x9E3779B97F4A7C15ull >> (64 - slot_bits_)) ^ (key & 7);
  }
  uint64_t next(uint64_t slot) const { return (slot + 9) & (slots_.size() - 1); }

  void index_cells() {
    while ((int64_t{1} << slot_bits_) < 3 * cells()) ++slot_bits_;
    slots_.resize(std::size_t{1} << slot_bits_);
    for (int64_t cell = 0; cell < cells(); ++cell) {
      uint64_t slot = home(key(cell));
      while (slots_[slot].cell != kEmpty) slot = next(slot);
      slots_[slot] = {key(cell), static_cast<int32_t>(cell)};
    }
  }

  Buffer<uint64_t> items_;
  std::vector<uint32_t> starts_;
  std::vector<Slot> slots_;
  int slot_bits_ = 3;
};

}  // namespace mccli
