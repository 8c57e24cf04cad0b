#include "cpu/searcher.h"

#include <array>
#include <cmath>
#include <numeric>

namespace mccli {
namespace {

constexpr int kFewestRanked = 4, kMostRanked = 96;  // outside these the tree alone is faster
constexpr float kSlack = 1.9f;                      // the ball's radius, in those of an answer
constexpr float kRounding = 1.001f;

const auto kNumbers = [] {
  std::array<int32_t, Searcher::kMostCandidates + kWidestVector> numbers;
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}();

}  // namespace

bool Searcher::gather(const float* centre, float radius) {
  const float reach = radius * radius;
  const KdTree::Node* nodes = tree_->nodes().data();
  const KdTree::Entry* entries = tree_->entries().data();
  int64_t stack[64];
  int depth = 0, size = 0;
  stack[depth++] = 1;
  radius_ = 0;
  while (depth > 0) {
    const int64_t node = stack[--depth];
    if (!tree_->is_leaf(node)) {
      for (int64_t child : {2 * node + 1, 2 * node}) {  // so that places come in order
        stack[depth] = child;
        depth += nodes[child].box.squared_distance(centre) <= reach;
      }
      continue;
    }
    for (int32_t place = nodes[node].begin, end = nodes[node].end; place < end; ++place) {
      const float* at = entries[place].position;
      const bool is_inside = squared_distance(centre, at) <= reach;
      x_[size] = at[0], y_[size] = at[1], z_[size] = at[2], places_[size] = place;
      size += is_inside;
    }
    if (size > kMostCandidates) return false;
  }
  std::fill_n(x_ + size, kWidestVector, INFINITY);
  for (float* axis : {y_, z_}) std::fill_n(axis + size, kWidestVector, 0.0f);
  std::copy_n(centre, 3, centre_);
  size_ = size, radius_ = radius;
  return true;
}

bool Searcher::cover(const KdTree& tree, const float* query, float radius, float slack) {
  if (!(radius > 1e-15f && radius < 1e15f)) return false;  // its square must be a normal number
  const float needed = kRounding * (std::sqrt(squared_distance(query, centre_)) + radius);
  if (&tree == tree_ && needed <= radius_ && radius_ < 2 * kSlack * radius) return true;
  tree_ = &tree;
  return gather(query, slack * radius) || (slack > kRounding && gather(query, kRounding * radius));
}

bool Searcher::pick_nearest(const float* query, float radius, int k, int32_t* places,
                            float* squared) const {
  int32_t found[kRoom], order[kRoom];
  const float reach = radius * radius;
  const int count = kernels_.within(query, x_, y_, z_, kNumbers.data(), size_, reach, found);
  if (count < k) return false;
  // The kernel's distances round differently on each processor, so these decide.
  float distances[kRoom];
  for (int j = 0; j < count; ++j) {
    const float at[3] = {x_[found[j]], y_[found[j]], z_[found[j]]};
    distances[j] = squared_distance(query, at);
  }
  kernels_.rank_order(distances, count, order);
  if (kRounding * distances[order[k - 1]] > reach) return false;
  for (int j = 0; j < k; ++j)
    places[j] = places_[found[order[j]]], squared[j] = distances[order[j]];
  return true;
}

bool Searcher::is_near_last(const float* query, float radius) const {
  return squared_distance(query, last_) < 4 * radius * radius;
}

void Searcher::nearest(const KdTree& tree, const float* query, int k, int32_t* places,
                       float* squared) {
  if (k < kFewestRanked || k > kMostRanked) return tree.nearest(query, k, places, squared);
  const auto finds_within = [&](float radius, float slack) {
    return cover(tree, query, radius, slack) && pick_nearest(query, radius, k, places, squared);
  };
  const float guess = reach_ * (1.05f + 0.7f / std::sqrt(k));
  if (!is_near_last(query, 2 * guess) ||
      !(finds_within(guess, kSlack) || finds_within(1.35f * guess, 1.3f))) {
    tree.nearest(query, k, places, squared);
    finds_within(kRounding * std::sqrt(squared[k - 1]), kRounding);  // to order ties alike
  }
  std::copy_n(query, 3, last_);
  reach_ = std::sqrt(squared[k - 1]);
}

int Searcher::within(const KdTree& tree, const float* query, float radius, int limit,
                     int32_t* places) {
  const float slack = is_near_last(query, radius / 2) ? 1.5f : kRounding;
  std::copy_n(query, 3, last_);
  if (!cover(tree, query, radius, slack)) return tree.within(query, radius, limit, places);
  int32_t found[kRoom];
  const int count = kernels_.within(query, x_, y_, z_, places_, size_, radius * radius, found);
  return std::copy_n(found, std::min(count, limit), places) - places;
}

}  // namespace mccli
