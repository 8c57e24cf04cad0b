// The lower envelope of a scene at several scales, and each point's place relative to it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace mccli {

inline int32_t cell_of(float coordinate, float size) {
  return static_cast<int32_t>(std::floor(std::clamp(coordinate / size, -1e9f, 1e9f)));
}

// Square cells seen from above. Only occupied ones are stored, so a far outlier costs nothing.
class ColumnIndex {
 public:
  static constexpr int32_t kAbsent = -1;

  int32_t find(int32_t x, int32_t y) const { return slots_[slot_of(x, y)].number; }
  // The cell's number. New cells are numbered as they come.
  int32_t insert(int32_t x, int32_t y);

 private:
  struct Slot {
    int32_t x = 0, y = 0, number = kAbsent;
  };
  std::size_t slot_of(int32_t x, int32_t y) const;

  std::vector<Slot> slots_ = std::vector<Slot>(64);
  int32_t count_ = 0;
};

class Terrain {
 public:
  static constexpr int kValuesPerScale = 4;

  struct Cell {
    int32_t x, y;
    float low[3];  // the lowest point that no finer scale took for a pit; z is infinite if none
    float bottom, top;  // of all its points
    float opened, opened_bottom;
    float level, slope[2], roughness;  // of the plane, at the cell's centre
  };
  struct Scale {
    float size;
    ColumnIndex index;
    std::vector<Cell> cells;
  };

  // The cells double in size from `finest`, and are anchored at the origin.
  Terrain(const float* points, int64_t size, float finest, int scales);

  int scales() const { return scales_.size(); }

  // values [count, scales * kValuesPerScale], for points among those it was built from
  void describe(const float* points, int64_t count, float* values) const;

 private:
  std::vector<Scale> scales_;
};

}  // namespace mccli
