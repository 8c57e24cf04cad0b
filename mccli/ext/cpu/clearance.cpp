// At each width a point gets log(1 + 2d) / 2 of four distances d: the free space above and below
// its run, and how far the run goes up and down from it. Two flags say that nothing is there.
#include "cpu/clearance.h"

#include <cmath>
#include <cstring>
#include <stdexcept>

#include "cpu/column_index.h"
#include "cpu/parallel.h"

namespace mccli {
namespace {

constexpr float kFarthest = 10;  // metres; a higher hall is no different

// The logarithm is joined by straight lines between the powers of two.
float squashed(float distance) {
  const float shifted = 1 + 2 * std::min(distance, kFarthest);
  int32_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  return (bits - 0x3F800000) * (0.5f / (1 << 23));
}

std::vector<int32_t> from_the_bottom(const std::vector<float>& heights) {
  std::vector<std::pair<float, int32_t> > pairs(heights.size());
  for (std::size_t row = 0; row < heights.size(); ++row) pairs[row] = {heights[row], row};
  std::sort(pairs.begin(), pairs.end());
  std::vector<int32_t> order(pairs.size());
  for (std::size_t i = 0; i < pairs.size(); ++i) order[i] = pairs[i].second;
  return order;
}

}  // namespace

Clearance::Clearance(const float* points, int64_t size, const float* widths, int count, float gap)
    : heights_(size), columns_(count) {
  for (int64_t row = 0; row < size; ++row) {
    heights_[row] = points[3 * row + 2];
    if (!std::isfinite(heights_[row])) throw std::invalid_argument("a height is not finite");
  }
  const std::vector<int32_t> order = from_the_bottom(heights_);
  parallel_tasks(count, [&](int64_t scale) {
    std::vector<Run>& runs = columns_[scale].runs;
    std::vector<int32_t>& run_of_point = columns_[scale].run_of_point;
    ColumnIndex index;
    std::vector<int32_t> column_of_point(size), highest_run;
    for (int64_t row = 0; row < size; ++row) {
      const float* at = points + 3 * row;
      column_of_point[row] =
          index.insert(cell_of(at[0], widths[scale]), cell_of(at[1], widths[scale]));
      if (column_of_point[row] == int32_t(highest_run.size())) highest_run.push_back(-1);
    }
    run_of_point.resize(size);
    for (int32_t row : order) {
      const float z = heights_[row];
      int32_t& run = highest_run[column_of_point[row]];
      const float free = run < 0 ? INFINITY : z - runs[run].top;
      if (free > gap) {
        if (run >= 0) runs[run].above = free;
        run = runs.size();
        runs.push_back({z, z, free, INFINITY});
      }
      runs[run].top = z;
      run_of_point[row] = run;
    }
  });
}

void Clearance::describe(const int32_t* rows, int64_t count, float* values) const {
  parallel_blocks(count, 2048, [&](int64_t begin, int64_t end) {
    float* out = values + begin * widths() * kValuesPerWidth;
    for (int64_t i = begin; i < end; ++i) {
      if (rows[i] < 0 || rows[i] >= size()) throw std::invalid_argument("a row is out of range");
      const float z = heights_[rows[i]];
      for (const Columns& columns : columns_) {
        const Run& run = columns.runs[columns.run_of_point[rows[i]]];
        const bool is_highest = run.above == INFINITY, is_lowest = run.below == INFINITY;
        *out++ = is_highest ? 0 : squashed(run.above);
        *out++ = is_lowest ? 0 : squashed(run.below);
        *out++ = is_highest;
        *out++ = is_lowest;
        *out++ = squashed(run.top - z);
        *out++ = squashed(z - run.bottom);
      }
    }
  });
}

}  // namespace mccli
