// order = the items from the least up, and of equals the earlier first
//
// An item's rank is the number that come before it. Counting them takes no branch, and for a few
// dozen that beats sorting.
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

void rank_order(const float* values, int count, int32_t* order) {
  using Integers = Lanes<kLanes>::Integers;
  // The bits of floats that are not negative are in the floats' order.
  const auto bits = [values](int j) {
    int32_t own;
    __builtin_memcpy(&own, values + j, sizeof own);
    return own;
  };
  Integers lanes{};
  for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
  for (int first = 0; first < count; first += kLanes) {
    const auto own = (Integers)load<kLanes>(values + first);
    const int last = first + kLanes < count ? first + kLanes : count;
    Integers ranks{};
    for (int j = 0; j < first; ++j) ranks -= bits(j) <= own;
    for (int j = first; j < last; ++j) ranks -= bits(j) + (j - first < lanes) < own;
    for (int j = last; j < count; ++j) ranks -= bits(j) < own;
    for (int j = first; j < last; ++j) order[ranks[j - first]] = j;
  }
}

}  // namespace
}  // namespace mccli
