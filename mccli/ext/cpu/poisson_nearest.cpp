// Every point lies within the radius of a kept one, so the sampler's own cells find its nearest.
#include "cpu/host_operations.h"
#include "cpu/poisson_sampler.h"

namespace mccli {

void poisson_nearest(const float* points, int64_t size, double radius, uint64_t seed,
                     int32_t* nearest) {
  if (size == 0) return;
  const PoissonSampler sampler(points, size, bounding_box(points, size), radius, seed);
  const CellGrid& grid = sampler.grid();
  parallel_blocks(grid.cells(), 256, [&](int64_t first, int64_t last) {
    std::vector<PoissonSampler<float>::KeptPoint> near;
    for (int64_t cell = first; cell < last; ++cell) {
      if (cell + 1 < last) sampler.prefetch(cell + 1);
      const int64_t dropped = sampler.kept_end(cell), end = grid.end(cell);
      for (int64_t place = grid.begin(cell); place < dropped; ++place) {
        nearest[grid.row(place)] = grid.row(place);
      }
      if (dropped == end) continue;
      Box<double> box;
      for (int64_t place = dropped; place < end; ++place) box.include(sampler.point(place));
      near.clear();
      sampler.kept_near(cell, box, kPoissonPhases, [&](const auto& kept) { near.push_back(kept); });
      for (int64_t place = dropped; place < end; ++place) {
        const float* at = sampler.point(place);
        const double x = at[0], y = at[1], z = at[2];
        uint32_t best = 0;
        double least = INFINITY;
        for (const auto& [kept, row] : near) {
          const double squared = squared_length(x - kept[0], y - kept[1], z - kept[2]);
          best = squared < least ? row : best;
          least = std::min(least, squared);
        }
        nearest[grid.row(place)] = best;
      }
    }
  });
}

}  // namespace mccli
