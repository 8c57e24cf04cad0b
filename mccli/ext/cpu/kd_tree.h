// A balanced k-d tree. Nearest-neighbour queries stay fast however uneven the density is.
#pragma once

#include <vector>

#include "cpu/box.h"

namespace mccli {

class KdTree {
 public:
  static constexpr int kLeafSize = 24;

  struct Entry {
    float position[3];
    int32_t row;
  };
  struct Node {
    Box<float> box;
    int32_t begin, end;
  };

  KdTree(const float* points, int64_t size);

  int64_t size() const { return entries_.size(); }
  const std::vector<Entry>& entries() const { return entries_; }

  // Node n has the children 2n and 2n + 1, and the root is 1.
  const std::vector<Node>& nodes() const { return nodes_; }
  bool is_leaf(int64_t node) const { return 2 * node >= static_cast<int64_t>(nodes_.size()); }

  // places in entries() and squared distances [k], nearest first. Needs k <= size().
  void nearest(const float* query, int k, int32_t* places, float* squared) const;

  // Returns how many places it found, stopping at `limit`.
  int within(const float* query, float radius, int limit, int32_t* places) const;

  // rows and distances [count, k]
  void nearest_to_each(const float* queries, int64_t count, int k, int32_t* rows,
                       float* distances) const;

 private:
  std::vector<Entry> entries_;
  std::vector<Node> nodes_;
};

inline float squared_distance(const float* a, const float* b) {
  const float x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2];
  return x * x + y * y + z * z;
}

}  // namespace mccli
