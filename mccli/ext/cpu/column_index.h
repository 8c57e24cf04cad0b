// Square cells seen from above. Only occupied ones are stored, so a far outlier costs nothing.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace mccli {

inline int32_t cell_of(float coordinate, float size) {
  const float scaled = std::clamp(coordinate / size, -1e9f, 1e9f);
  const int32_t truncated = static_cast<int32_t>(scaled);
  return truncated - (scaled < truncated);  // std::floor is slow on the oldest x86-64
}

class ColumnIndex {
 public:
  static constexpr int32_t kAbsent = -1;

  int32_t find(int32_t x, int32_t y) const { return slots_[slot_of(x, y)].number; }

  // The cell's number. New cells are numbered as they come.
  int32_t insert(int32_t x, int32_t y) {
    if (2 * std::size_t(count_) >= slots_.size()) grow();
    Slot& slot = slots_[slot_of(x, y)];
    if (slot.number == kAbsent) slot = {x, y, count_++};
    return slot.number;
  }

 private:
  struct Slot {
    int32_t x = 0, y = 0, number = kAbsent;
  };

  std::size_t slot_of(int32_t x, int32_t y) const {
    // Runs of eight cells along x stay together in memory.
    const uint64_t run = uint64_t{uint32_t(x >> 3)} << 32 | uint32_t(y);
    const std::size_t mask = slots_.size() - 1;
    std::size_t slot = ((run * 0x9E3779B97F4A7C15ull >> 32 << 3) + (x & 7)) & mask;
    while ((slots_[slot].number != kAbsent) & ((slots_[slot].x != x) | (slots_[slot].y != y))) {
      slot = (slot + 9) & mask;
    }
    return slot;
  }

  void grow() {
    std::vector<Slot> old(2 * slots_.size());
    old.swap(slots_);
    for (const Slot& slot : old) {
      if (slot.number != kAbsent) slots_[slot_of(slot.x, slot.y)] = slot;
    }
  }

  std::vector<Slot> slots_ = std::vector<Slot>(64);
  int32_t count_ = 0;
};

}  // namespace mccli
