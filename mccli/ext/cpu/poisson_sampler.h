// Poisson-disk sampling of one cloud.
//
// A point is kept when no kept point that comes before it is closer than the radius. Points come
// in the order (parity of their cell, seeded draw, row). Cells of one parity cannot conflict, so
// they run in parallel, and the result is that of the plain sequential rule.
#pragma once

#include "cpu/cell_grid.h"

namespace mccli {

template <class Real>
class PoissonSampler {
 public:
  struct KeptPoint {
    Real position[3];
    uint32_t row;
  };

  PoissonSampler(const Real* points, int64_t size, const Box<double>& box, double radius,
                 uint64_t seed)
      : points_(points),
        squared_radius_(radius * radius),
        lattice_(poisson_lattice(radius, seed)),
        keys_(lattice_, box),
        grid_(keys_, points, size),
        kept_(grid_.cells()) {
    std::vector<int32_t> phases[kPoissonPhases];
    for (int64_t cell = 0; cell < grid_.cells(); ++cell) {
      phases[keys_.phase(grid_.key(cell))].push_back(cell);
    }
    for (const auto& cells : phases) {
      const int64_t grain = std::clamp<int64_t>(4096 * grid_.cells() / (size + 1), 1, 256);
      const int64_t first_block = copies_.size();
      copies_.resize(first_block + block_count(cells.size(), grain));
      parallel_blocks(cells.size(), grain, [&](int64_t begin, int64_t end) {
        sample_cells(&cells[begin], end - begin, copies_[first_block + begin / grain]);
      });
    }
  }

  const CellGrid& grid() const { return grid_; }
  const CellKeys& keys() const { return keys_; }
  const Real* point(int64_t place) const { return points_ + 3 * int64_t{grid_.row(place)}; }

  // A cell's kept points stand first in its range of the grid, up to here.
  int64_t kept_end(int64_t cell) const { return grid_.begin(cell) + kept_[cell].count; }

  int64_t count() const {
    int64_t total = 0;
    for (const Kept& kept : kept_) total += kept.count;
    return total;
  }

  void mark(uint8_t* keep) const {
    for (int64_t cell = 0; cell < grid_.cells(); ++cell) {
      for (int64_t place = grid_.begin(cell); place < kept_end(cell); ++place) {
        keep[grid_.row(place)] = 1;
      }
    }
  }

  // Visits the kept points within the radius of a box in `cell`, from phases below `phase_limit`.
  template <class Visit>
  void kept_near(int64_t cell, const Box<double>& box, int phase_limit, Visit visit) const {
    keys_.around(grid_.key(cell), keys_.steps_near(box), [&](uint32_t key) {
      if (keys_.phase(key) >= phase_limit) return;
      const int32_t other = grid_.find(key);
      if (other == CellGrid::kEmpty) return;
      const Kept kept = kept_[other];
      for (const KeptPoint* at = kept.first; at < kept.first + kept.count; ++at) {
        if (box.squared_distance(at->position) < squared_radius_) visit(*at);
      }
    });
  }

  void prefetch(int64_t cell) const {
    const int64_t end = std::min(grid_.end(cell), grid_.begin(cell) + 64);
    for (int64_t place = grid_.begin(cell); place < end; ++place) __builtin_prefetch(point(place));
  }

 private:
  struct Kept {
    const KeptPoint* first = nullptr;
    uint32_t count = 0;
  };

  struct Candidate {
    Real position[3];
    uint32_t place;
    uint32_t draw;
  };

  int64_t drop_near(const Real* kept, Candidate* candidates, int64_t size) const {
    const double x = kept[0], y = kept[1], z = kept[2], reach = squared_radius_;
    int64_t left = 0;
    for (int64_t i = 0; i < size; ++i) {
      const Candidate candidate = candidates[i];
      const Real* at = candidate.position;
      candidates[left] = candidate;
      left += squared_length(at[0] - x, at[1] - y, at[2] - z) >= reach;
    }
    return left;
  }

  // Later phases read copies of the kept points, which lie together in memory as the cells do.
  void sample_cells(const int32_t* cells, int64_t count, std::vector<KeptPoint>& copies) {
    constexpr int64_t kAhead = 3;
    std::vector<Candidate> candidates;
    copies.reserve(2 * count);
    for (int64_t i = 0; i < count; ++i) {
      if (i + kAhead < count) prefetch(cells[i + kAhead]);
      sample_cell(cells[i], candidates, copies);
    }
    const KeptPoint* next = copies.data();
    for (int64_t i = 0; i < count; ++i) {
      kept_[cells[i]].first = next;
      next += kept_[cells[i]].count;
    }
  }

  void sample_cell(int64_t cell, std::vector<Candidate>& storage, std::vector<KeptPoint>& copies) {
    const int64_t begin = grid_.begin(cell);
    int64_t size = grid_.end(cell) - begin;
    if (static_cast<int64_t>(storage.size()) < size) storage.resize(size);
    Candidate* candidates = storage.data();
    Box<double> box;
    for (int64_t i = 0; i < size; ++i) {
      const Real* at = point(begin + i);
      candidates[i] = {{at[0], at[1], at[2]}, static_cast<uint32_t>(begin + i), 0};
      box.include(at);
    }
    kept_near(cell, box, keys_.phase(grid_.key(cell)),
              [&](const KeptPoint& kept) { size = drop_near(kept.position, candidates, size); });
    for (int64_t i = 0; i < size; ++i) candidates[i].draw = lattice_.draw(candidates[i].position);

    // Winners gather at the front. The rest stay in row order, which settles equal draws.
    int64_t winners = 0;
    while (size > 0) {
      Candidate* rest = candidates + winners;
      Candidate* best =
          std::min_element(rest, rest + size, [](auto& a, auto& b) { return a.draw < b.draw; });
      std::rotate(rest, best, best + 1);
      size = drop_near(rest->position, rest + 1, size - 1);
      ++winners;
    }
    std::sort(candidates, candidates + winners, [](auto& a, auto& b) { return a.place < b.place; });
    for (int64_t i = 0; i < winners; ++i) {
      grid_.swap_places(begin + i, candidates[i].place);
      const Real* at = candidates[i].position;
      copies.push_back({{at[0], at[1], at[2]}, grid_.row(begin + i)});
    }
    kept_[cell].count = winners;
  }

  const Real* points_;
  double squared_radius_;
  Lattice lattice_;
  CellKeys keys_;
  CellGrid grid_;
  std::vector<Kept> kept_;  // of each cell
  std::vector<std::vector<KeptPoint>> copies_;
};

}  // namespace mccli
