// Poisson-disk sampling of one cloud.
//
// A point is kept when no kept point that comes before it is closer than the radius. Points come
// in the order (parity of their cell, seeded draw, row). Cells of one parity cannot conflict, so
// they run in parallel, and the result is that of the plain sequential rule.
#pragma once

#include <array>
#include <cstring>

#include "cpu/cell_grid.h"

namespace mccli {

// Of a brick, for each limit.
inline const auto kCellsOfPhasesBelow = [] {
  std::array<uint64_t, kPoissonPhases + 1> cells = {};
  for (int bit = 0; bit < 64; ++bit) {
    for (int limit = CellKeys::phase(bit) + 1; limit <= kPoissonPhases; ++limit) {
      cells[limit] |= uint64_t{1} << bit;
    }
  }
  return cells;
}();

template <class Real>
class PoissonSampler {
 public:
  struct RowPoint {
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
        grain_(std::clamp<int64_t>(4096 * grid_.cells() / (size + 1), 1, 256)),
        kept_(grid_.cells()) {
    std::vector<int32_t> phases[kPoissonPhases];
    for (int64_t cell = 0; cell < grid_.cells(); ++cell) {
      phases[keys_.phase(grid_.key(cell))].push_back(cell);
    }
    for (const auto& cells : phases) {
      const int64_t first_block = copies_.size();
      copies_.resize(first_block + block_count(cells.size(), grain_));
      parallel_blocks(cells.size(), grain_, [&](int64_t begin, int64_t end) {
        sample_cells(&cells[begin], end - begin, copies_[first_block + begin / grain_]);
      });
    }
  }

  const CellGrid& grid() const { return grid_; }
  int64_t grain() const { return grain_; }  // the cells in a thread's share of work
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

  // The kept points near one cell.
  class Near {
   public:
    const RowPoint* begin() const { return points_.data(); }
    const RowPoint* end() const { return points_.data() + size_; }

   private:
    friend PoissonSampler;
    std::vector<RowPoint> points_;
    std::size_t size_ = 0;
  };

  // Finds those within the radius of a box in `cell`, from phases below `phase_limit`.
  void kept_near(int64_t cell, const Box<double>& box, int phase_limit, Near& near) const {
    const uint64_t earlier = kCellsOfPhasesBelow[phase_limit];
    std::vector<RowPoint>& points = near.points_;
    std::size_t found = 0, size = 0;
    keys_.bricks_near(grid_.key(cell), box, [&](uint32_t key, uint64_t cells) {
      if (!(cells & earlier)) return;
      grid_.brick(key).for_each(cells & earlier, [&](int32_t other) {
        const Kept kept = kept_[other];
        if (found + kept.count + kUsualInCell > points.size()) {
          points.resize(2 * (found + kept.count + kUsualInCell));
        }
        std::memcpy(&points[found], kept.first, kUsualInCell * sizeof(RowPoint));
        for (uint32_t i = kUsualInCell; i < kept.count; ++i) points[found + i] = kept.first[i];
        found += kept.count;
      });
    });
    for (std::size_t i = 0; i < found; ++i) {
      const bool is_near = box.squared_distance(points[i].position) < squared_radius_;
      points[size] = points[i];
      size += is_near;
    }
    near.size_ = size;
  }

  // The points of some cells, in the grid's order. One tight loop lets their cache misses overlap.
  std::vector<RowPoint> gather(int64_t first_cell, int64_t last_cell) const {
    const int64_t begin = grid_.begin(first_cell);
    std::vector<RowPoint> gathered(grid_.begin(last_cell) - begin);
    for (std::size_t i = 0; i < gathered.size(); ++i) {
      const Real* at = point(begin + i);
      gathered[i] = {{at[0], at[1], at[2]}, grid_.row(begin + i)};
    }
    return gathered;
  }

 private:
  // So many are copied from a cell whatever it holds, which spares a loop that is hard to predict.
  static constexpr int kUsualInCell = 4;

  struct Kept {
    const RowPoint* first = nullptr;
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

  std::vector<Candidate> candidates_of(const int32_t* cells, int64_t count) const {
    int64_t size = 0;
    for (int64_t i = 0; i < count; ++i) size += grid_.end(cells[i]) - grid_.begin(cells[i]);
    std::vector<Candidate> candidates(size);
    Candidate* next = candidates.data();
    for (int64_t i = 0; i < count; ++i) {
      for (int64_t place = grid_.begin(cells[i]); place < grid_.end(cells[i]); ++place) {
        next++->place = place;
      }
    }
    for (Candidate& one : candidates) std::copy_n(point(one.place), 3, one.position);
    return candidates;
  }

  // Later phases read copies of the kept points, which lie together in memory as the cells do.
  void sample_cells(const int32_t* cells, int64_t count, std::vector<RowPoint>& copies) {
    std::vector<Candidate> candidates = candidates_of(cells, count);
    Near near;
    copies.reserve(2 * count + kUsualInCell);
    for (int64_t i = 0, start = 0; i < count; ++i) {
      sample_cell(cells[i], &candidates[start], near, copies);
      start += grid_.end(cells[i]) - grid_.begin(cells[i]);
    }
    copies.resize(copies.size() + kUsualInCell);
    const RowPoint* next = copies.data();
    for (int64_t i = 0; i < count; ++i) {
      kept_[cells[i]].first = next;
      next += kept_[cells[i]].count;
    }
  }

  void sample_cell(int64_t cell, Candidate* candidates, Near& near, std::vector<RowPoint>& copies) {
    const int64_t begin = grid_.begin(cell);
    int64_t size = grid_.end(cell) - begin;
    Box<double> box;
    for (int64_t i = 0; i < size; ++i) box.include(candidates[i].position);
    kept_near(cell, box, keys_.phase(grid_.key(cell)), near);
    for (const RowPoint& kept : near) {
      if ((size = drop_near(kept.position, candidates, size)) == 0) break;
    }
    for (int64_t i = 0; size > 1 && i < size; ++i) {
      candidates[i].draw = lattice_.draw(candidates[i].position);
    }

    // Winners gather at the front. The rest stay in row order, which settles equal draws.
    int64_t winners = 0;
    while (size > 1) {
      Candidate* rest = candidates + winners;
      Candidate* best =
          std::min_element(rest, rest + size, [](auto& a, auto& b) { return a.draw < b.draw; });
      std::rotate(rest, best, best + 1);
      size = drop_near(rest->position, rest + 1, size - 1);
      ++winners;
    }
    winners += size;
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
  int64_t grain_;
  std::vector<Kept> kept_;  // of each cell
  std::vector<std::vector<RowPoint>> copies_;
};

}  // namespace mccli
