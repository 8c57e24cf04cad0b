// Exact farthest-point sampling: each pick is the point farthest from all earlier picks.
//
// Each node of a k-d tree remembers its farthest point, so a pick updates only the nodes that it
// can bring closer.
#include "cpu/host_operations.h"
#include "cpu/kd_tree.h"

namespace mccli {
namespace {

class FarthestPoints {
 public:
  FarthestPoints(const float* points, int64_t size)
      : tree_(points, size), gaps_(size, Box<float>::kFar), widest_(tree_.nodes().size()) {
    for (std::size_t node = 1; node < widest_.size(); ++node) {
      widest_[node] = {Box<float>::kFar, tree_.nodes()[node].begin};
    }
  }

  int32_t farthest() const { return tree_.entries()[widest_[1].place].row; }

  void pick(const float* point, int32_t row, int64_t index = 1) {
    const KdTree::Node& node = tree_.nodes()[index];
    Widest& widest = widest_[index];
    const bool holds_pick = tree_.entries()[widest.place].row == row;
    if (!holds_pick && node.box.squared_distance(point) >= widest.squared) return;
    if (!tree_.is_leaf(index)) {
      pick(point, row, 2 * index);
      pick(point, row, 2 * index + 1);
      widest = widest_[2 * index + (widest_[2 * index + 1].squared > widest_[2 * index].squared)];
      return;
    }
    widest.squared = -2;
    for (int32_t place = node.begin; place < node.end; ++place) {
      const KdTree::Entry& entry = tree_.entries()[place];
      // A pick gets -1, to rank below its own copies.
      const float distance = entry.row == row ? -1 : squared_distance(point, entry.position);
      gaps_[place] = std::min(gaps_[place], distance);
      if (gaps_[place] > widest.squared) widest = {gaps_[place], place};
    }
  }

 private:
  struct Widest {
    float squared;
    int32_t place;
  };

  KdTree tree_;
  std::vector<float> gaps_;
  std::vector<Widest> widest_;
};

}  // namespace

void farthest_points(const float* points, int64_t size, int64_t count, int64_t first,
                     int32_t* picks) {
  FarthestPoints sampler(points, size);
  for (int64_t i = 0; i < count; ++i) {
    picks[i] = i == 0 ? first : sampler.farthest();
    sampler.pick(points + 3 * int64_t{picks[i]}, picks[i]);
  }
}

}  // namespace mccli
