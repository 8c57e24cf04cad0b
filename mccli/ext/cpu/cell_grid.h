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

  // Visits the key itself and the 26 around it.
  template <class Visit>
  void around(uint32_t key, Visit visit) const {
    uint32_t fields[3][3];
    for (int axis = 0; axis < 3; ++axis) {
      for (int step = 0; step < 3; ++step) {
        fields[axis][step] = field(int64_t{key >> shift(axis)} + step - 1, axis);
      }
    }
    for (uint32_t z : fields[2])
      for (uint32_t y : fields[1])
        for (uint32_t x : fields[0]) visit(x | y | z);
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
    for (uint64_t slot = home(key);; slot = (slot + 1) & (slots_.size() - 1)) {
      if (slots_[slot].key == key || slots_[slot].cell == kEmpty) return slots_[slot].cell;
    }
  }

 private:
  struct Slot {
    uint32_t key = 0;
    int32_t cell = kEmpty;
  };

  uint64_t home(uint32_t key) const { return key * 0x9E3779B97F4A7C15ull >> (64 - slot_bits_); }

  void index_cells() {
    while ((int64_t{1} << slot_bits_) < 3 * cells()) ++slot_bits_;
    slots_.resize(std::size_t{1} << slot_bits_);
    for (int64_t cell = 0; cell < cells(); ++cell) {
      uint64_t slot = home(key(cell));
      while (slots_[slot].cell != kEmpty) slot = (slot + 1) & (slots_.size() - 1);
      slots_[slot] = {key(cell), static_cast<int32_t>(cell)};
    }
  }

  Buffer<uint64_t> items_;
  std::vector<uint32_t> starts_;
  std::vector<Slot> slots_;
  int slot_bits_ = 2;
};

}  // namespace mccli
