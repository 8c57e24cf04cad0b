// The core operations. Each back end (cpu/, cuda/) implements all of them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#ifdef __CUDACC__
#define MCCLI_HOST_DEVICE __host__ __device__
#else
#define MCCLI_HOST_DEVICE
#endif

namespace mccli {

using std::int32_t;
using std::int64_t;
using std::uint32_t;
using std::uint64_t;
using std::uint8_t;

// Where an operation runs. All memory is the caller's, so that it comes from the caller's pool.
struct Context {
  int device = 0;
  void* stream = nullptr;
  std::function<void*(std::size_t bytes)> scratch;  // lives until the operation returns
};

// Clouds of different sizes, one after another.
template <class Real>
struct Clouds {
  const Real* points;     // [starts[count], 3], on the device
  const int64_t* starts;  // [count + 1], on the host
  int64_t count;
};

// Row i owns the edges offsets[i] .. offsets[i + 1].
struct Graph {
  const int64_t* offsets;  // [rows + 1]
  const int32_t* indices;  // [edges], the point at each edge's other end
  const float* samples;    // [edges, 4]: the offset (x - y) / r, then the weight
  int64_t rows;
  int64_t edges;
};

// One MLP for a layer: phi_e = ReLU(a_e . d + c_e |d|^2 + b_e).
struct SharedMlp {
  const float* hidden;  // [5, width]: a, c, b
  int width;            // a multiple of 8, at most kMaxSharedWidth
};
constexpr int kSharedInputs = 5;
constexpr int kMaxSharedWidth = 64;

// The paper's MLPs, 3 -> width -> width -> 8. Output k of MLP m serves channel k * count + m.
struct GroupedMlps {
  const float* parameters;  // [grouped_parameters(width), count]
  int width;                // 4, 8 or 16
  int count;                // a multiple of 4
};
constexpr int kKernelsPerMlp = 8;

// Each of the three layers is stored as [inputs + 1, outputs], with the bias last.
MCCLI_HOST_DEVICE constexpr int grouped_parameters(int width) {
  return 4 * width + (width + 1) * width + (width + 1) * kKernelsPerMlp;
}

// keep [points]. `radii` [clouds] is on the host, here and below.
template <class Real>
void poisson_disk(const Context&, Clouds<Real>, const double* radii, uint64_t seed, uint8_t* keep);

// offsets [targets + 1]. A positive `limit` keeps a seeded random subset of longer lists.
void radius_search(const Context&, Clouds<float> sources, Clouds<float> targets,
                   const double* radii, int limit, uint64_t seed, int64_t* offsets,
                   const std::function<int32_t*(int64_t edges)>& allocate_indices);

// samples [edges, 4]. A bandwidth of 0 gives the plain average's weights.
void density(const Context&, const float* sources, Clouds<float> targets, const double* radii,
             Graph, float bandwidth, float* samples);

// The same edges, listed by their other end. The backward passes run over this graph, so that
// each gradient row has one writer.
void transpose(const Context&, Graph, int64_t columns, int64_t* offsets, int32_t* indices,
               float* samples);

// Features have a multiple of 4 channels in all that follows.

// mix [width, channels], out [rows, channels]
void shared_forward(const Context&, Graph, SharedMlp, const float* mix, const float* features,
                    int channels, float* out);
void shared_backward(const Context&, Graph transposed, SharedMlp, const float* mix,
                     const float* features, const float* grad_out, int channels,
                     float* grad_features, float* grad_hidden, float* grad_mix);

// moments [rows, width, channels]: a multi-feature layer, less its matrix product.
void moments_forward(const Context&, Graph, SharedMlp, const float* features, int channels,
                     float* moments);
// grad_moments [rows, channels, width]
void moments_backward(const Context&, Graph, SharedMlp, const float* features, int channels,
                      const float* grad_moments, float* grad_hidden);

// features [sources, 8 * count], out [rows, 8 * count]
void grouped_forward(const Context&, Graph, GroupedMlps, const float* features, float* out);
void grouped_backward(const Context&, Graph transposed, GroupedMlps, const float* features,
                      const float* grad_out, float* grad_features, float* grad_parameters);

}  // namespace mccli
