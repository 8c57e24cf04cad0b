// What the normal network sees of each point: its surroundings at four scales, in a frame of its
// own, and several planes fitted to them.
#pragma once

#include <vector>

#include "cpu/kd_tree.h"
#include "cpu/kernels/table.h"

namespace mccli {

// One level of a Poisson-disk hierarchy. Each point carries the mass of the input nearest to it,
// which is the inverse of the level's sampling density.
struct MassLevel {
  const KdTree* tree;
  const float* masses;
  float radius;  // of the Poisson disks; 0 for the input itself
};

struct Patches {
  float* frames;     // [queries, 3, 3]: rows u, v, normal
  float* planes;     // [queries, kPatchPlanes, kPlaneValues], in that frame
  int64_t* offsets;  // [kPatchScales, queries + 1]
  float* samples;    // [kPatchScales, queries * kPatchLimit, 4], filled from the front
};

void describe_patches(const std::vector<MassLevel>&, const float* queries, int64_t count, Patches);

// The layers of nn/networks/normals.py.
struct PatchNetwork {
  SharedMlp kernels[kPatchScales];
  std::vector<Dense> layers;  // each scale's mix, the join, two for each block, and the head
};

// normals [queries, 3], of which it writes the `rows`. Each scale has its own offsets and samples.
void run_patch_network(const PatchNetwork&, const float* frames, const float* planes,
                       const int64_t* const* offsets, const float* const* samples,
                       const int64_t* rows, int64_t count, float* normals);

// How fast a neighbour's weight falls with its distance and its angle, for each unit of thickness.
struct Averaging {
  float distance, angle, least_weight;
};

// Replaces normals [count, 3] by the mean of those `known` at their neighbours [count, k].
void average_normals(const float* known, const int32_t* neighbours, const float* distances,
                     const float* thickness, int64_t count, int k, Averaging, float* normals);

// Points at which the network has run: their positions, normals of either sign, and thickness.
struct Anchors {
  const float *points, *normals, *thickness;
};

// Gives each query the mean normal of its nearest anchors [count, k], if those are thinner than
// `thickest`, and it and they lie on one plane to within their noise. Any other query gets 0.
void interpolate_normals(Anchors, const float* queries, const int32_t* neighbours,
                         const float* distances, int64_t count, int k, float thickest,
                         float* normals);

}  // namespace mccli
