// Poisson-disk sampling to an exact count.
//
// Finds a radius that keeps slightly too few points, then adds the point farthest from all kept
// ones until the count is met. The last distance added is both the smallest spacing and a bound on
// the largest gap, so the result is a maximal Poisson-disk set at that radius.
#include <optional>
#include <queue>

#include "cpu/host_operations.h"
#include "cpu/poisson_sampler.h"

namespace mccli {
namespace {

using Sampler = PoissonSampler<double>;

constexpr double kLeastShare = 0.88;  // of the count, for a radius to be accepted
constexpr double kAimedShare = 0.95;
constexpr int kMostTries = 48;

double squared_distance(const double* a, const double* b) {
  return squared_length(a[0] - b[0], a[1] - b[1], a[2] - b[2]);
}

// The area of a surface, from the distance of a few points to their nearest in a thin subset.
double estimate_area(const double* points, int64_t size) {
  const int64_t subset = std::min<int64_t>(size, 4096), probes = std::min<int64_t>(subset, 101);
  std::vector<double> thin, nearest;
  for (int64_t i = 0; i < subset; ++i) {
    const double* point = points + 3 * (subset == size ? i : scramble(i) % size);
    thin.insert(thin.end(), point, point + 3);
  }
  for (int64_t probe = 0; probe < probes; ++probe) {
    double best = INFINITY;
    for (int64_t i = 0; i < subset; ++i) {
      const double distance = squared_distance(&thin[3 * probe], &thin[3 * i]);
      if (distance > 0) best = std::min(best, distance);
    }
    nearest.push_back(best);
  }
  std::nth_element(nearest.begin(), nearest.begin() + probes / 2, nearest.end());
  return nearest[probes / 2] * 3.14159265358979323846 * subset / std::log(2.0);
}

struct Gap {
  double squared;
  uint32_t row;
  bool operator<(const Gap& other) const {
    return squared != other.squared ? squared < other.squared : row > other.row;
  }
};

// Each dropped point's distance to the kept ones, in the order of the grid. Kept points get -1.
std::vector<Gap> measure_gaps(const Sampler& sampler, int64_t size) {
  const CellGrid& grid = sampler.grid();
  std::vector<Gap> gaps(size);
  parallel_blocks(grid.cells(), sampler.grain(), [&](int64_t first, int64_t last) {
    Sampler::Near near;
    const auto own = sampler.gather(first, last);
    const int64_t start = grid.begin(first);
    for (int64_t cell = first; cell < last; ++cell) {
      const int64_t begin = sampler.kept_end(cell), end = grid.end(cell);
      Box<double> box;
      for (int64_t place = grid.begin(cell); place < end; ++place) {
        gaps[place] = {place < begin ? -1.0 : INFINITY, grid.row(place)};
        box.include(own[place - start].position);
      }
      sampler.kept_near(cell, box, kPoissonPhases, near);
      for (int64_t place = begin; place < end; ++place) {
        for (const Sampler::RowPoint& kept : near) {
          const double squared = squared_distance(kept.position, own[place - start].position);
          gaps[place].squared = std::min(gaps[place].squared, squared);
        }
      }
    }
  });
  return gaps;
}

// Returns the last squared distance added. A gap is brought up to date only when it leads.
double fill_gaps(const Sampler& sampler, const double* points, int64_t size, int64_t missing,
                 uint8_t* keep) {
  std::vector<Gap> waiting = measure_gaps(sampler, size);
  std::priority_queue<Gap> queue;
  Gap widest_waiting{INFINITY, 0};
  int64_t intake = 4 * missing;
  std::vector<std::vector<const double*>> added(sampler.grid().cells());
  double last = 0;
  while (missing > 0) {
    if (!waiting.empty() && (queue.empty() || queue.top() < widest_waiting)) {
      const auto cut = waiting.end() - std::min<int64_t>(intake, waiting.size());
      std::nth_element(waiting.begin(), cut, waiting.end());
      widest_waiting = *cut;
      std::for_each(cut, waiting.end(), [&](const Gap& gap) { queue.push(gap); });
      waiting.erase(cut, waiting.end());
      intake *= 2;
    }
    const Gap gap = queue.top();
    queue.pop();
    const double* point = points + 3 * int64_t{gap.row};
    const uint32_t home = sampler.keys().key(point);
    double now = gap.squared;
    if (now > 0) {
      sampler.keys().around(home, [&](uint32_t key) {
        const int32_t cell = sampler.grid().find(key);
        if (cell == CellGrid::kEmpty) return;
        for (const double* other : added[cell]) now = std::min(now, squared_distance(point, other));
      });
    }
    if (now < gap.squared) {
      queue.push({now, gap.row});
      continue;
    }
    added[sampler.grid().find(home)].push_back(point);
    keep[gap.row] = 1;
    last = now;
    --missing;
  }
  return last;
}

}  // namespace

double poisson_count(const double* points, int64_t size, int64_t count, uint64_t seed,
                     uint8_t* keep) {
  const Box<double> box = bounding_box(points, size);
  const double diagonal = std::sqrt(squared_length(box.side(0), box.side(1), box.side(2)));
  const double aim = std::max(1.0, kAimedShare * count);
  double too_small = 0, large_enough = diagonal > 0 ? 2 * diagonal : 1;
  double radius = std::sqrt(0.55 * (1 - 0.9 * aim / size) * estimate_area(points, size) / aim);
  double last_radius = 0, last_kept = 0, best_radius = large_enough;
  std::optional<Sampler> best;
  for (int tries = 0; tries < kMostTries; ++tries) {
    if (!(radius > too_small && radius < large_enough)) {
      radius = too_small > 0 ? std::sqrt(too_small * large_enough) : large_enough / 16;
    }
    Sampler sampler(points, size, box, radius, seed);
    const double kept = sampler.count();
    if (kept > count) {
      too_small = radius;
    } else {
      large_enough = best_radius = radius;
      best.emplace(std::move(sampler));
      if (kept >= kLeastShare * count - 2) break;
    }
    // Copies of points can make the count unreachable at any radius.
    if (too_small > 0.99 * large_enough || radius < 1e-14 * diagonal || diagonal == 0) break;
    const double dimension =
        tries == 0 ? 2 : std::log(kept / last_kept) / std::log(last_radius / radius);
    last_radius = radius;
    last_kept = kept;
    radius *= dimension > 0.02 ? std::clamp(std::pow(kept / aim, 1 / dimension), 1e-3, 1e3)
                               : (kept > aim ? 30 : 1e-3);
  }
  if (!best) best.emplace(points, size, box, best_radius, seed);
  std::fill_n(keep, size, 0);
  best->mark(keep);
  const int64_t missing = count - best->count();
  return missing ? std::sqrt(fill_gaps(*best, points, size, missing, keep)) : best_radius;
}

}  // namespace mccli
