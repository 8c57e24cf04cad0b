// Radius search with one warp for each target: a pass that counts, a scan, and a pass that lists.
#include "cuda/cells.cuh"

namespace mccli {
namespace {

constexpr uint64_t kAnyRank = ~uint64_t{0};

// The sources in the 27 cells around one target. Each of the first 27 lanes holds one cell.
class Surroundings {
 public:
  __device__ Surroundings(const Cells<float>& cells, const Batch<float>& targets, int64_t row)
      : cells_(cells), lattice_(cells.lattices[targets.cloud_of(row)]) {
    const int64_t cloud = targets.cloud_of(row);
    const float* at = targets.points + 3 * row;
    x_ = at[0], y_ = at[1], z_ = at[2];
    squared_radius_ = static_cast<float>(targets.radii[cloud] * targets.radii[cloud]);
    draw_ = lattice_.draw(at);
    if (lane() < kCellsAround) {
      const uint64_t key = key_beside(cell_key(lattice_, cloud, at), lane());
      begin_ = cells.begin(key);
      end_ = cells.end(key);
    }
    occupied_ = __ballot_sync(kAllLanes, end_ > begin_);
  }

  // Counts the neighbours of at most this rank, and lists them if `list` is not null.
  __device__ int32_t collect(uint64_t highest_rank, int32_t* list) const {
    int32_t count = 0;
    for (unsigned left = occupied_; left; left &= left - 1) {
      const int64_t begin = __shfl_sync(kAllLanes, begin_, __ffs(left) - 1);
      const int64_t end = __shfl_sync(kAllLanes, end_, __ffs(left) - 1);
      for (int64_t first = begin; first < end; first += kWarp) {
        const int64_t place = first + lane();
        const bool wanted = place < end && is_neighbour(place, highest_rank);
        const unsigned lanes = __ballot_sync(kAllLanes, wanted);
        if (list && wanted) list[count + __popc(lanes & ((1u << lane()) - 1))] = cells_.rows[place];
        count += __popc(lanes);
      }
    }
    return count;
  }

 private:
  __device__ bool is_neighbour(int64_t place, uint64_t highest_rank) const {
    const float* at = cells_.points + 3 * place;
    const float x = at[0] - x_, y = at[1] - y_, z = at[2] - z_;
    // Spelled out, so that counting and listing cannot round differently.
    if (!(fmaf(z, z, fmaf(y, y, x * x)) < squared_radius_)) return false;
    return highest_rank == kAnyRank ||
           neighbour_rank(draw_, lattice_.draw(at), cells_.rows[place]) <= highest_rank;
  }

  Cells<float> cells_;
  Lattice lattice_;
  float x_, y_, z_, squared_radius_;
  uint32_t draw_;
  int32_t begin_ = 0, end_ = 0;
  unsigned occupied_;
};

__global__ void count_neighbours(Cells<float> cells, Batch<float> targets, int limit,
                                 int64_t* counts) {
  const int64_t row = warp_number();
  if (row >= targets.size) return;
  const int32_t count = Surroundings(cells, targets, row).collect(kAnyRank, nullptr);
  if (lane() == 0) counts[row] = limit > 0 && count > limit ? limit : count;
}

__global__ void list_neighbours(Cells<float> cells, Batch<float> targets, int limit,
                                const int64_t* offsets, int32_t* indices) {
  const int64_t row = warp_number();
  if (row >= targets.size) return;
  const Surroundings near(cells, targets, row);
  uint64_t cut = kAnyRank;
  if (limit > 0 && offsets[row + 1] - offsets[row] == limit) {
    // Ranks are distinct and evenly spread, so bisection finds the cut in about log2(count) rounds.
    uint64_t low = 0, high = kAnyRank;
    for (int32_t count; (count = near.collect(cut, nullptr)) != limit;) {
      (count > limit ? high : low) = cut;
      cut = low + (high - low) / 2;
    }
  }
  near.collect(cut, indices + offsets[row]);
}

}  // namespace

void radius_search(const Context& context, Clouds<float> sources, Clouds<float> targets,
                   const double* radii, int limit, uint64_t seed, int64_t* offsets,
                   const std::function<int32_t*(int64_t)>& allocate_indices) {
  const Gpu gpu(context);
  const int64_t rows = targets.starts[targets.count];
  if (rows == 0 || sources.starts[sources.count] == 0) {
    gpu.zero(offsets, rows + 1);
    allocate_indices(0);
    return;
  }
  const Batch<float> queries = upload_batch(gpu, targets, radii);
  const Cells<float> cells =
      sort_into_cells(gpu, upload_batch(gpu, sources, radii), radii, seed, search_lattice);
  int64_t* counts = gpu.scratch<int64_t>(rows + 1);
  gpu.zero(counts + rows, 1);
  gpu.per_warp(rows, count_neighbours, cells, queries, limit, counts);
  exclusive_sum(gpu, counts, rows + 1, offsets);
  int32_t* indices = allocate_indices(gpu.download(offsets + rows));
  gpu.per_warp(rows, list_neighbours, cells, queries, limit, offsets, indices);
}

}  // namespace mccli
