// Every point lies within the radius of a kept one, so the sampler's own cells find its nearest.
#include <numeric>

#include "cpu/host_operations.h"
#include "cpu/poisson_sampler.h"

namespace mccli {

void poisson_nearest(const float* points, int64_t size, double radius, uint64_t seed,
                     int32_t* nearest) {
  if (size == 0) return;
  const PoissonSampler sampler(points, size, bounding_box(points, size), radius, seed);
  const CellGrid& grid = sampler.grid();
  std::iota(nearest, nearest + size, 0);
  parallel_blocks(grid.cells(), sampler.grain(), [&](int64_t first, int64_t last) {
    PoissonSampler<float>::Near near;
    const auto own = sampler.gather(first, last);
    const int64_t start = grid.begin(first);
    for (int64_t cell = first; cell < last; ++cell) {
      const int64_t dropped = sampler.kept_end(cell), end = grid.end(cell);
      if (dropped == end) continue;
      Box<double> box;
      for (int64_t place = dropped; place < end; ++place) box.include(own[place - start].position);
      sampler.kept_near(cell, box, kPoissonPhases, near);
      for (int64_t place = dropped; place < end; ++place) {
        const float* at = own[place - start].position;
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
