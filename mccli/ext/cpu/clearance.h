// The free space above and below each point of a scene, in vertical columns.
#pragma once

#include <cstdint>
#include <vector>

namespace mccli {

// A column's points form runs, which end where the next point is more than `gap` higher.
class Clearance {
 public:
  static constexpr int kValuesPerWidth = 6;

  Clearance(const float* points, int64_t size, const float* widths, int count, float gap);

  int64_t size() const { return heights_.size(); }
  int widths() const { return columns_.size(); }

  // values [count, widths * kValuesPerWidth], for some rows of the points it was built from
  void describe(const int32_t* rows, int64_t count, float* values) const;

 private:
  struct Run {
    float bottom, top;
    float below, above;  // the free distance to the next run; infinite if there is none
  };
  struct Columns {
    std::vector<Run> runs;
    std::vector<int32_t> run_of_point;
  };

  std::vector<float> heights_;
  std::vector<Columns> columns_;
};

}  // namespace mccli
