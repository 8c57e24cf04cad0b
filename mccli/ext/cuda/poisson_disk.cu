// Poisson-disk sampling, by the rule in cpu/poisson_sampler.h: one launch for each parity of cell,
// and one warp for each cell.
#include "cuda/cells.cuh"

namespace mccli {
namespace {

constexpr uint64_t kOut = ~uint64_t{0};

// All indexed by place in the sorted cells. A cell uses the places of its own points.
struct Progress {
  uint64_t* ranks;       // draw, then place; kOut once a point is kept or too close to one
  int32_t* kept_places;  // each cell's kept points, from its first place on
  int32_t* kept_counts;  // at each cell's first place
};

// A lane touches the ranks of its own places only, so lanes need no barrier between rounds.
template <class Real>
__device__ void drop_near(const Cells<Real>& cells, int32_t kept, int32_t begin, int32_t end,
                          double squared_radius, uint64_t* ranks) {
  const Real* centre = cells.points + 3 * int64_t{kept};
  const double x = centre[0], y = centre[1], z = centre[2];
  for (int64_t place = int64_t{begin} + lane(); place < end; place += kWarp) {
    const Real* at = cells.points + 3 * place;
    if (place == kept || squared_length(at[0] - x, at[1] - y, at[2] - z) < squared_radius) {
      ranks[place] = kOut;
    }
  }
}

__device__ uint64_t least_rank(const uint64_t* ranks, int32_t begin, int32_t end) {
  unsigned long long least = kOut;
  for (int64_t place = int64_t{begin} + lane(); place < end; place += kWarp) {
    least = ranks[place] < least ? ranks[place] : least;
  }
  for (int step = kWarp / 2; step > 0; step /= 2) {
    const unsigned long long other = __shfl_xor_sync(kAllLanes, least, step);
    least = other < least ? other : least;
  }
  return least;
}

template <class Real>
__device__ void sample_cell(const Cells<Real>& cells, const double* radii, int32_t begin,
                            Progress progress, uint8_t* keep) {
  const uint64_t key = cells.keys[begin];
  const int32_t end = cells.end(key);
  const Lattice lattice = cells.lattices[cloud_of_key(key)];
  const double radius = radii[cloud_of_key(key)], squared_radius = radius * radius;
  // The sort is stable, so within a cell the order of places is the order of rows.
  for (int64_t place = int64_t{begin} + lane(); place < end; place += kWarp) {
    progress.ranks[place] = uint64_t{lattice.draw(cells.points + 3 * place)} << 32 | place;
  }

  int32_t other_begin = 0, other_kept = 0;
  const uint64_t other = key_beside(key, lane() % kCellsAround);
  if (lane() < kCellsAround && phase_of_key(other) < phase_of_key(key)) {
    other_begin = cells.begin(other);
    const bool exists = other_begin < cells.size && cells.keys[other_begin] == other;
    other_kept = exists ? progress.kept_counts[other_begin] : 0;
  }
  for (unsigned left = __ballot_sync(kAllLanes, other_kept > 0); left; left &= left - 1) {
    const int32_t first = __shfl_sync(kAllLanes, other_begin, __ffs(left) - 1);
    const int32_t count = __shfl_sync(kAllLanes, other_kept, __ffs(left) - 1);
    for (int32_t i = first; i < first + count; ++i) {
      drop_near(cells, progress.kept_places[i], begin, end, squared_radius, progress.ranks);
    }
  }

  int32_t count = 0;
  for (uint64_t rank; (rank = least_rank(progress.ranks, begin, end)) != kOut; ++count) {
    const int32_t winner = static_cast<int32_t>(rank & 0xFFFFFFFFu);
    drop_near(cells, winner, begin, end, squared_radius, progress.ranks);
    if (lane() != 0) continue;
    progress.kept_places[begin + count] = winner;
    keep[cells.rows[winner]] = 1;
  }
  if (lane() == 0) progress.kept_counts[begin] = count;
}

// Each warp looks at 32 places, and samples the cells of this phase that begin there.
template <class Real>
__global__ void sample_phase(Cells<Real> cells, const double* radii, int phase, Progress progress,
                             uint8_t* keep) {
  const int64_t place = thread_number();
  const bool begins = place < cells.size && phase_of_key(cells.keys[place]) == phase &&
                      (place == 0 || cells.keys[place - 1] != cells.keys[place]);
  for (unsigned left = __ballot_sync(kAllLanes, begins); left; left &= left - 1) {
    sample_cell(cells, radii, static_cast<int32_t>(place - lane() + __ffs(left) - 1), progress,
                keep);
  }
}

}  // namespace

template <class Real>
void poisson_disk(const Context& context, Clouds<Real> clouds, const double* radii, uint64_t seed,
                  uint8_t* keep) {
  const int64_t size = clouds.starts[clouds.count];
  if (size == 0) return;
  const Gpu gpu(context);
  const Batch<Real> batch = upload_batch(gpu, clouds, radii);
  const Cells<Real> cells = sort_into_cells(gpu, batch, radii, seed, poisson_lattice);
  const Progress progress{gpu.scratch<uint64_t>(size), gpu.scratch<int32_t>(size),
                          gpu.scratch<int32_t>(size)};
  gpu.zero(keep, size);
  for (int phase = 0; phase < kPoissonPhases; ++phase) {
    gpu.per_thread(size, sample_phase<Real>, cells, batch.radii, phase, progress, keep);
  }
}

template void poisson_disk(const Context&, Clouds<float>, const double*, uint64_t, uint8_t*);
template void poisson_disk(const Context&, Clouds<double>, const double*, uint64_t, uint8_t*);

}  // namespace mccli
