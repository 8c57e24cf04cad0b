// Searches a k-d tree for one query after another, where each tends to lie near the last.
//
// The tree is walked once for a ball that holds the answers of several queries, and a vector kernel
// picks each one's own from it. An answer does not depend on the queries before it.
#pragma once

#include "cpu/instruction_sets.h"
#include "cpu/kd_tree.h"

namespace mccli {

class Searcher {
 public:
  static constexpr int kMostCandidates = 1024;

  // As the tree's own.
  void nearest(const KdTree&, const float* query, int k, int32_t* places, float* squared);
  int within(const KdTree&, const float* query, float radius, int limit, int32_t* places);

 private:
  static constexpr int kRoom = kMostCandidates + KdTree::kLeafSize + kWidestVector;

  // Whether the ball now holds all that is within the radius. It cannot if they are too many.
  bool cover(const KdTree&, const float* query, float radius, float slack);
  bool gather(const float* centre, float radius);
  // Writes nothing, and returns false, if fewer than k are within the radius.
  bool pick_nearest(const float* query, float radius, int k, int32_t* places, float* squared) const;
  bool is_near_last(const float* query, float radius) const;

  const Kernels& kernels_ = kernels();
  const KdTree* tree_ = nullptr;
  float centre_[3] = {}, radius_ = 0;  // of the ball
  float last_[3] = {}, reach_ = 0;     // the last query, and how far its answer reached
  float x_[kRoom], y_[kRoom], z_[kRoom];
  int32_t places_[kRoom];
  int size_ = 0;
};

}  // namespace mccli
