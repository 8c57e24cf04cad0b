// An axis-aligned bounding box.
#pragma once

#include <limits>
#include <vector>

#include "cpu/parallel.h"

namespace mccli {

template <class Real>
struct Box {
  static constexpr Real kFar = std::numeric_limits<Real>::infinity();
  Real low[3] = {kFar, kFar, kFar};
  Real high[3] = {-kFar, -kFar, -kFar};

  template <class Other>
  void include(const Other* point) {
    for (int axis = 0; axis < 3; ++axis) {
      low[axis] = std::min<Real>(low[axis], point[axis]);
      high[axis] = std::max<Real>(high[axis], point[axis]);
    }
  }

  Real side(int axis) const { return high[axis] - low[axis]; }

  template <class Other>
  Real squared_distance(const Other* point) const {
    Real sum = 0;
    for (int axis = 0; axis < 3; ++axis) {
      const Real gap = std::min(std::max<Real>(point[axis], low[axis]), high[axis]) - point[axis];
      sum += gap * gap;
    }
    return sum;
  }
};

template <class Real>
Box<double> bounding_box(const Real* points, int64_t size) {
  constexpr int64_t kGrain = 1 << 16;
  std::vector<Box<Real>> parts(block_count(size, kGrain));
  parallel_blocks(size, kGrain, [&](int64_t begin, int64_t end) {
    Box<Real> part;
    for (int64_t i = begin; i < end; ++i) part.include(points + 3 * i);
    parts[begin / kGrain] = part;
  });
  Box<double> box;
  for (const auto& part : parts) {
    box.include(part.low);
    box.include(part.high);
  }
  return box;
}

}  // namespace mccli
