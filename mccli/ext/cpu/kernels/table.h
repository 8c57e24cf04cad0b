// The vector kernels of one instruction set. They run on one thread and allocate nothing.
#pragma once

#include "common/operations.h"

namespace mccli {

constexpr int kWidestVector = 16;

struct Rows {
  Graph graph;
  int64_t begin, end;
};

constexpr int64_t density_scratch(int64_t count) { return 3 * (count + kWidestVector); }

struct FitSize {
  int points;
  float doubt;  // the factor for that of its fit
};

constexpr int kPatchScales = 4;       // each twice as wide as the last
constexpr int kPatchNeighbours = 32;  // the first scale reaches this many points
constexpr int kPatchLimit = 96;       // the most points of one scale
constexpr int kPatchPlanes = 8;
constexpr int kPlaneValues = 9;  // the normal, the centre, and three measures of the fit

// The points around one query: their offsets in units of the scale's radius, and their mass.
struct Surroundings {
  float points[kPatchScales][kPatchLimit][4];
  int sizes[kPatchScales];
};

struct Dense {
  const float* weights;  // [inputs + 1, outputs], the bias last
  int inputs, outputs;   // the outputs are a multiple of kWidestVector
};
enum class Ending { kPlain, kRelu, kAdd };
constexpr int kDenseRows = 6;  // it reads and writes a multiple of these

// The rows that pass through several layers together. A stride is at least the width in fours.
constexpr int kBlockRows = 8 * kDenseRows;
struct Block {
  float* values;
  int rows, width, stride;
};
constexpr int to_fours(int width) { return (width + 3) / 4 * 4; }

struct Span {
  int32_t begin, end;
};

// Centre i has the points members[offsets[i]], ..., up to offsets[i + 1].
struct Groups {
  const int64_t* offsets;
  const int32_t* members;
  const float *own, *middles;  // the first layer, of each point and of each centre
  int width;                   // of those, a multiple of kWidestVector
  Dense second, third;
};

// `own`, `second` and `third` are added to.
struct GroupGradients {
  Dense second_by_output;        // the transposed layers, which are read
  const float* third_by_output;  // [outputs, hidden]
  float *own, *middles;
  float* second;  // [width + 1, hidden], the bias last
  float* third;   // [outputs, hidden]
};

// Each has kDenseRows rows more than the largest group. `row_of` also has an item -1.
struct GroupScratch {
  float *one, *two, *grad;
  int32_t *row_of, *members;
  int stride;
};

struct Kernels {
  const char* name;
  // Reads and writes up to kWidestVector items past `size`.
  int64_t (*within)(const float* centre, const float* x, const float* y, const float* z,
                    const int32_t* rows, int64_t size, float squared_radius, int32_t* found);
  // The values are not negative. It reads up to kWidestVector past `count`.
  void (*rank_order)(const float* values, int count, int32_t* order);
  // Each row's normal is from the size with the least doubt. `doubts` may be null.
  void (*fit_planes)(const float* points, const int32_t* neighbours, int64_t rows, int k,
                     const FitSize* sizes, int count, float* normals, float* doubts);
  // Leaves the points in each patch's frame, and their masses as shares.
  void (*describe_patches)(Surroundings*, int count, float* frames, float* planes);
  void (*height_moments)(const float* samples, int64_t count, SharedMlp, float* out);
  void (*dense)(const Dense&, const float* in, int rows, float* out, int stride, Ending);
  void (*density)(float* samples, int64_t count, float bandwidth, float* scratch);
  void (*shared_forward)(const Rows&, SharedMlp, const float* mix, const float* features,
                         int channels, float* out);
  void (*shared_backward)(const Rows&, SharedMlp, const float* mix, const float* mix_by_channel,
                          const float* features, const float* grad_out, int channels,
                          float* grad_features, float* grad_hidden, float* grad_mix);
  void (*moments_forward)(const Rows&, SharedMlp, const float* features, int channels,
                          float* moments);
  void (*moments_backward)(const Rows&, SharedMlp, const float* features, int channels,
                           const float* grad_moments, float* grad_hidden);
  void (*grouped_forward)(const Rows&, GroupedMlps, const float* features, float* out);
  void (*grouped_backward)(const Rows&, GroupedMlps, const float* features, const float* grad_out,
                           float* grad_features, float* grad_parameters);
  void (*group_maximum)(const Groups&, int64_t centre, GroupScratch, float* out, int32_t* winners);
  void (*group_gradient)(const Groups&, int64_t centre, GroupScratch, const float* grad_out,
                         const int32_t* winners, const GroupGradients&);
  // These two read and write up to kWidestVector items past the end. No two ranks are equal.
  int (*within_spans)(const float* centre, const float* x, const float* y, const float* z,
                      const Span*, int span_count, float squared_radius, int32_t* found);
  void (*lowest_ranks)(const int32_t* ranks, int count, int limit, int32_t* found);
  void (*dense_block)(const Dense&, const Block& in, const Block& out, Ending);
  void (*layer_norm)(const Block&, const float* scale, const float* shift);
  void (*affine)(const Block&, const float* scale, const float* shift);
  void (*relu)(const Block&);
  void (*add)(const Block&, const Block& other);
};

extern const Kernels baseline_kernels, avx2_kernels, avx512_kernels;

}  // namespace mccli
