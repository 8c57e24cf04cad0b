// Neighbour lists for prediction, made a block of targets at a time as a layer asks for them.
// They hold the neighbours and weights of `radius_search` and `density`, in another order.
#pragma once

#include <vector>

#include "common/lattice.h"
#include "cpu/kernels/table.h"

namespace mccli {

// One cloud's points, sorted for searches of one radius.
//
// A cell is a radius wide and 8 radii high. Cells that follow each other along x do so in the table
// too, so a search reads 3 or 6 spans. The table wraps round: distant cells may share a slot, which
// costs a few distance tests and never a result.
class NeighbourGrid {
 public:
  NeighbourGrid(const float* points, int64_t first_row, int64_t size, double radius, uint64_t seed);

  struct Scratch {
    std::vector<int32_t> places, ranks;
    std::vector<uint64_t> ranked;
  };

  // Leaves the neighbours' places first in `scratch.places`, and returns how many they are.
  int find(const float* target, int limit, Scratch&) const;

  // indices [count] and samples [count, 4] of those places, with equal weights
  void describe(const float* target, const int32_t* places, int count, int32_t* indices,
                float* samples) const;

 private:
  static constexpr int kSlabBits = Lattice::kTickBits + 3;

  uint64_t slot(int64_t x, int64_t y, int64_t slab) const {
    return (uint64_t(x) + uint64_t(y) * y_step_ + uint64_t(slab) * slab_step_) & (slots_ - 1);
  }
  void thin(const float* target, int count, int limit, Scratch&) const;

  Lattice lattice_;
  float squared_radius_, inverse_radius_;
  uint64_t slots_ = 256, y_step_, slab_step_;
  std::vector<int32_t> starts_;  // [slots_ + 1]
  std::vector<float> x_, y_, z_;
  std::vector<int32_t> rows_;
  std::vector<uint32_t> draws_;
};

struct NeighbourLists {
  std::vector<int64_t> offsets;
  std::vector<int32_t> indices;
  std::vector<float> samples;
};

struct Weighting {
  int limit;        // of a list's length, or 0
  float bandwidth;  // 0 weighs all neighbours alike
  bool normalized;  // whether a list's weights add up to 1
};

class ReceptiveFields {
 public:
  // Each cloud has a grid. If `keeps`, a block's lists are made once, for all the layers that ask.
  ReceptiveFields(const std::vector<NeighbourGrid>& grids, int64_t sources, Clouds<float> targets,
                  Weighting, bool keeps);

  struct Scratch {
    NeighbourGrid::Scratch search;
    NeighbourLists lists;
    std::vector<float> density;
  };

  int64_t sources() const { return sources_; }
  int64_t targets() const { return starts_.back(); }

  // The lists of the kBlockRows targets from `first`. Threads may ask for different blocks at once.
  Graph block(int64_t first, Scratch&);

 private:
  void make_lists(int64_t first, int rows, Scratch&) const;

  const std::vector<NeighbourGrid>& grids_;
  int64_t sources_;
  const float* points_;
  std::vector<int64_t> starts_;
  Weighting weighting_;
  std::vector<NeighbourLists> kept_;
};

}  // namespace mccli
