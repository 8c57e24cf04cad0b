// The walls and cliffs that lie between a place and the land far around it.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "cpu/column_index.h"

namespace mccli {

class Steps {
 public:
  static constexpr int kValues = 13;
  static constexpr float kCell = 4, kReach = 400;  // metres

  // The points are in metres, with z up. The cells are anchored at the origin.
  Steps(const float* points, int64_t size);

  // values [count, kValues], for points among those it was built from
  void describe(const float* points, int64_t count, float* values) const;

 private:
  ColumnIndex index_;
  std::vector<std::array<float, kValues>> values_;
};

}  // namespace mccli
