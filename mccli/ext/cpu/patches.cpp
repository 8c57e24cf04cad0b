#include "cpu/patches.h"

#include <cstring>
#include <memory>

#include "cpu/searcher.h"
#include "cpu/vector3.h"

namespace mccli {
namespace {

constexpr float kRadiiAcross = 3.3f;  // a scale's radius, in Poisson radii of its level
constexpr int kGrain = 128, kGroup = 8;

void gather(const std::vector<MassLevel>& levels, const float* query, Searcher* searchers,
            Surroundings& around) {
  const Vector3 origin = Vector3::at(query, 0);
  int32_t places[kPatchLimit];
  float squared[kPatchNeighbours];
  int found = std::min<int64_t>(kPatchNeighbours, levels[0].tree->size());
  searchers[0].nearest(*levels[0].tree, query, found, places, squared);
  float radius = std::max(std::sqrt(squared[found - 1]), 1e-12f);
  std::size_t level = 0;
  for (int s = 0; s < kPatchScales; ++s, radius *= 2) {
    const auto has_coarser = [&] { return s > 0 && level + 1 < levels.size(); };
    while (has_coarser() && levels[level + 1].radius * kRadiiAcross < radius * M_SQRT2) ++level;
    for (; s > 0; ++level) {
      found = searchers[s].within(*levels[level].tree, query, radius, kPatchLimit, places);
      if (found < kPatchLimit || !has_coarser()) break;
    }
    const KdTree::Entry* entries = levels[level].tree->entries().data();
    const float per_radius = 1 / radius;
    around.sizes[s] = found;
    for (int j = 0; j < found; ++j) {
      const KdTree::Entry& entry = entries[places[j]];
      ((Vector3::at(entry.position, 0) - origin) * per_radius).put(around.points[s][j], 0);
      around.points[s][j][3] = level ? levels[level].masses[entry.row] : 1;
    }
  }
}

}  // namespace

void describe_patches(const std::vector<MassLevel>& levels, const float* queries, int64_t count,
                      Patches out) {
  const auto slot = [&](int scale, int64_t edge) {
    return out.samples + 4 * (scale * count * kPatchLimit + edge);
  };
  const auto offsets_of = [&](int scale) { return out.offsets + scale * (count + 1); };
  // Each block fills a stretch of its own from the front, and the gaps are closed afterwards.
  parallel_blocks(count, kGrain, [&](int64_t begin, int64_t end) {
    const std::unique_ptr<Searcher[]> searchers(new Searcher[kPatchScales]);
    const std::unique_ptr<Surroundings[]> group(new Surroundings[kGroup]);
    int64_t filled[kPatchScales] = {};
    for (int64_t first = begin; first < end; first += kGroup) {
      const int size = std::min<int64_t>(kGroup, end - first);
      for (int i = 0; i < size; ++i) {
        gather(levels, queries + 3 * (first + i), searchers.get(), group[i]);
      }
      kernels().describe_patches(group.get(), size, out.frames + 9 * first,
                                 out.planes + first * kPatchPlanes * kPlaneValues);
      for (int i = 0; i < size; ++i) {
        for (int s = 0; s < kPatchScales; ++s) {
          std::memcpy(slot(s, begin * kPatchLimit + filled[s]), group[i].points[s],
                      group[i].sizes[s] * 4 * sizeof(float));
          offsets_of(s)[first + i + 1] = filled[s] += group[i].sizes[s];
        }
      }
    }
  });
  parallel_tasks(kPatchScales, [&](int64_t s) {
    int64_t* offsets = offsets_of(s);
    offsets[0] = 0;
    for (int64_t begin = 0; begin < count; begin += kGrain) {
      const int64_t end = std::min(count, begin + kGrain);
      std::memmove(slot(s, offsets[begin]), slot(s, begin * kPatchLimit),
                   offsets[end] * 4 * sizeof(float));
      for (int64_t i = begin; i < end; ++i) offsets[i + 1] += offsets[begin];
    }
  });
}

}  // namespace mccli
