#include "cpu/receptive_fields.h"

#include <numeric>

#include "cpu/instruction_sets.h"
#include "cpu/radix_sort.h"

namespace mccli {
namespace {

template <class Item>
Item* with_room(std::vector<Item>& items, int64_t size) {
  if (static_cast<int64_t>(items.size()) < size) items.resize(2 * size);
  return items.data();
}

}  // namespace

NeighbourGrid::NeighbourGrid(const float* points, int64_t first_row, int64_t size, double radius,
                             uint64_t seed)
    : lattice_(search_lattice(radius, seed)),
      squared_radius_(static_cast<float>(radius * radius)),
      inverse_radius_(static_cast<float>(1 / radius)),
      x_(size + kWidestVector),
      y_(size + kWidestVector),
      z_(size + kWidestVector),
      rows_(size),
      draws_(size) {
  while (slots_ < 3 * uint64_t(size) && slots_ < 1u << 31) slots_ *= 2;
  // These shares of the table scatter planes evenly, and keep one search's spans apart.
  y_step_ = static_cast<uint64_t>(0.7548776662 * slots_);
  slab_step_ = static_cast<uint64_t>(0.5698402910 * slots_);

  points += 3 * first_row;
  Buffer<uint32_t> slots(size), draws(size);
  parallel_blocks(size, 1 << 14, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      const float* at = points + 3 * i;
      draws[i] = lattice_.draw(at);
      slots[i] = slot(lattice_.cell(at[0], 0), lattice_.cell(at[1], 1),
                      lattice_.tick(at[2], 2) >> kSlabBits);
    }
  });
  starts_.resize(slots_ + 1);
  for (int64_t i = 0; i < size; ++i) ++starts_[slots[i]];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  for (int64_t i = size - 1; i >= 0; --i) {
    const int32_t place = --starts_[slots[i]];
    x_[place] = points[3 * i], y_[place] = points[3 * i + 1], z_[place] = points[3 * i + 2];
    rows_[place] = first_row + i;
    draws_[place] = draws[i];
  }
}

int NeighbourGrid::find(const float* target, int limit, Scratch& scratch) const {
  constexpr int64_t kReach = 1 << Lattice::kTickBits;
  const int64_t x = lattice_.cell(target[0], 0), y = lattice_.cell(target[1], 1);
  const int64_t z = lattice_.tick(target[2], 2);
  Span spans[12];
  int span_count = 0;
  int64_t candidates = 0;
  const auto add = [&](uint64_t first, uint64_t end) {
    spans[span_count++] = {starts_[first], starts_[end]};
    candidates += starts_[end] - starts_[first];
  };
  for (int64_t slab = (z - kReach) >> kSlabBits; slab <= (z + kReach) >> kSlabBits; ++slab) {
    for (int64_t row = y - 1; row <= y + 1; ++row) {
      const uint64_t first = slot(x - 1, row, slab);
      add(first, std::min(first + 3, slots_));
      if (first + 3 > slots_) add(0, first + 3 - slots_);
    }
  }
  int32_t* places = with_room(scratch.places, candidates + kWidestVector);
  const int count = kernels().within_spans(target, x_.data(), y_.data(), z_.data(), spans,
                                           span_count, squared_radius_, places);
  if (limit == 0 || count <= limit) return count;
  thin(target, count, limit, scratch);
  return limit;
}

// The random subset that `radius_search` picks.
void NeighbourGrid::thin(const float* target, int count, int limit, Scratch& scratch) const {
  constexpr int kFew = 160;  // up to here, comparing all pairs beats selection
  const uint32_t own = lattice_.draw(target);
  int32_t* places = scratch.places.data();
  const auto rank = [&](int i) { return neighbour_rank(own, draws_[places[i]], places[i]); };
  if (count <= kFew) {
    // The lowest byte makes the ranks differ, so that exactly `limit` are the lowest.
    int32_t* ranks = with_room(scratch.ranks, count + kWidestVector);
    for (int i = 0; i < count; ++i) ranks[i] = (key_of(rank(i)) >> 9 << 8) | i;
    return kernels().lowest_ranks(ranks, count, limit, places);
  }
  uint64_t* ranked = with_room(scratch.ranked, count);
  for (int i = 0; i < count; ++i) ranked[i] = rank(i);
  std::nth_element(ranked, ranked + limit, ranked + count);
  std::transform(ranked, ranked + limit, places, row_of);
}

void NeighbourGrid::describe(const float* target, const int32_t* places, int count,
                             int32_t* indices, float* samples) const {
  const float x = target[0], y = target[1], z = target[2];
  const float scale = inverse_radius_, weight = 1.0f / count;
  for (int i = 0; i < count; ++i, samples += 4) {
    const int32_t place = places[i];
    indices[i] = rows_[place];
    samples[0] = (x - x_[place]) * scale;
    samples[1] = (y - y_[place]) * scale;
    samples[2] = (z - z_[place]) * scale;
    samples[3] = weight;
  }
}

ReceptiveFields::ReceptiveFields(const std::vector<NeighbourGrid>& grids, int64_t sources,
                                 Clouds<float> targets, Weighting weighting, bool keeps)
    : grids_(grids),
      sources_(sources),
      points_(targets.points),
      starts_(targets.starts, targets.starts + targets.count + 1),
      weighting_(weighting),
      kept_(keeps ? block_count(starts_.back(), kBlockRows) : 0) {}

void ReceptiveFields::make_lists(int64_t first, int rows, Scratch& scratch) const {
  NeighbourLists& lists = scratch.lists;
  lists.offsets.assign(1, 0);
  int64_t cloud = std::upper_bound(starts_.begin(), starts_.end(), first) - starts_.begin() - 1;
  for (int64_t row = first; row < first + rows; ++row) {
    while (row >= starts_[cloud + 1]) ++cloud;
    const float* target = points_ + 3 * row;
    const int count = grids_[cloud].find(target, weighting_.limit, scratch.search);
    const int64_t begin = lists.offsets.back(), end = begin + count;
    float* samples = with_room(lists.samples, 4 * end) + 4 * begin;
    grids_[cloud].describe(target, scratch.search.places.data(), count,
                           with_room(lists.indices, end) + begin, samples);
    lists.offsets.push_back(end);
    if (weighting_.bandwidth == 0) continue;
    kernels().density(samples, count, weighting_.bandwidth,
                      with_room(scratch.density, density_scratch(count)));
    if (!weighting_.normalized) continue;
    float sum = 0;
    for (int i = 0; i < count; ++i) sum += samples[4 * i + 3];
    for (int i = 0; i < count; ++i) samples[4 * i + 3] *= 1 / sum;
  }
}

Graph ReceptiveFields::block(int64_t first, Scratch& scratch) {
  const int rows = static_cast<int>(std::min<int64_t>(kBlockRows, targets() - first));
  NeighbourLists& made = scratch.lists;
  NeighbourLists& lists = kept_.empty() ? made : kept_[first / kBlockRows];
  if (kept_.empty() || lists.offsets.empty()) make_lists(first, rows, scratch);
  if (lists.offsets.empty()) {
    lists.indices.assign(made.indices.data(), made.indices.data() + made.offsets.back());
    lists.samples.assign(made.samples.data(), made.samples.data() + 4 * made.offsets.back());
    lists.offsets = made.offsets;
  }
  return {lists.offsets.data(), lists.indices.data(), lists.samples.data(), rows,
          lists.offsets.back()};
}

}  // namespace mccli
