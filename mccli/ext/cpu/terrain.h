// The lower envelope of a scene at several scales, and each point's place relative to it.
#pragma once

#include <cstdint>
#include <vector>

#include "cpu/column_index.h"

namespace mccli {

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
