// What the normal network sees of each point: its surroundings at four scales, in a frame of its
// own, and several planes fitted to them.
#pragma once

#include <vector>

#include "cpu/kd_tree.h"

namespace mccli {

// One level of a Poisson-disk hierarchy. Each point carries the mass of the input nearest to it,
// which is the inverse of the level's sampling density.
struct MassLevel {
  const KdTree* tree;
  const float* masses;
  float radius;  // of the Poisson disks; 0 for the input itself
};

constexpr int kPatchScales = 4;       // each twice as wide as the last
constexpr int kPatchNeighbours = 32;  // the first scale reaches this many points
constexpr int kPatchLimit = 96;       // the most points of one scale
constexpr int kPatchPlanes = 8;
constexpr int kPlaneValues = 9;  // the normal, the centre, and three measures of the fit

struct Patches {
  float* frames;     // [queries, 3, 3]: rows u, v, normal
  float* planes;     // [queries, kPatchPlanes, kPlaneValues], in that frame
  int64_t* offsets;  // [kPatchScales, queries + 1]
  float* samples;    // [kPatchScales, queries * kPatchLimit, 4], filled from the front
};

void describe_patches(const std::vector<MassLevel>&, const float* queries, int64_t count, Patches);

}  // namespace mccli
