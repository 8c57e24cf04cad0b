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

struct Kernels {
  const char* name;
  // Reads and writes up to kWidestVector items past `size`.
  int64_t (*within)(const float* centre, const float* x, const float* y, const float* z,
                    const int32_t* rows, int64_t size, float squared_radius, int32_t* found);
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
};

extern const Kernels baseline_kernels, avx2_kernels, avx512_kernels;

}  // namespace mccli
