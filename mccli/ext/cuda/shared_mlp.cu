// The convolution with one MLP for a whole layer.
//
//   moments[i, e, c] = sum_j w_ij phi_e(d_ij) f[j, c]
//   out[i, c]        = sum_e mix[e, c] moments[i, e, c]
//
// A warp takes one row and 32 channels. It stages 32 edges at a time in shared memory, reading
// features with a lane for each channel, and evaluating the MLP with a lane for each edge.
// Weight gradients are summed in each block and then over blocks, with no atomics.
#include "cuda/runtime.cuh"

namespace mccli {
namespace {

constexpr int kTileHeight = 8;
constexpr int kPadded = kWarp + 1;  // so that neither rows nor columns meet in one bank

// One warp's part of shared memory.
class Stage {
 public:
  // `tables` of [width, 32] come on top of what staging needs.
  MCCLI_HOST_DEVICE static int floats(int width, int tables) {
    return 4 * kWarp + (kWarp + width) * kPadded + tables * width * kWarp;
  }

  __device__ Stage(SharedMlp mlp, int tables, int warp = threadIdx.x / kWarp) : mlp_(mlp) {
    samples_ = shared_memory() + warp * floats(mlp.width, tables);
    features_ = samples_ + 4 * kWarp;
    basis_ = features_ + kWarp * kPadded;
  }

  __device__ float* table(int number) const {
    return basis_ + mlp_.width * kPadded + number * mlp_.width * kWarp;
  }

  // Calls body(is_first) for each run of edges, and once for an empty row.
  template <class Body>
  __device__ void for_each_run(const Graph& graph, int64_t row, const float* features, int channels,
                               Body body) {
    const int64_t begin = graph.offsets[row], end = graph.offsets[row + 1];
    for (int64_t edge = begin; edge == begin || edge < end; edge += kWarp) {
      size_ = end - edge < kWarp ? static_cast<int>(end - edge) : kWarp;
      for (int j = 0; j < size_; ++j) {
        const int64_t at = int64_t{graph.indices[edge + j]} * channels + channel();
        features_[j * kPadded + lane()] = channel() < channels ? features[at] : 0;
      }
      if (lane() < size_) evaluate(graph.samples + 4 * (edge + lane()));
      __syncwarp();
      body(edge == begin);
      __syncwarp();
    }
  }

  // Calls use(e, moment) for this lane's channel.
  template <class Use>
  __device__ void for_each_moment(Use use) const {
    for (int e = 0; e < mlp_.width; e += kTileHeight) {
      float sums[kTileHeight] = {};
      for (int j = 0; j < size_; ++j) {
        const float feature = features_[j * kPadded + lane()];
#pragma unroll
        for (int k = 0; k < kTileHeight; ++k) sums[k] += feature * basis_[(e + k) * kPadded + j];
      }
#pragma unroll
      for (int k = 0; k < kTileHeight; ++k) use(e + k, sums[k]);
    }
  }

  // sums [5, width] += the hidden layer's gradient, where upstream [width, 32] is that of the
  // moments. It uses up the basis functions.
  __device__ void add_hidden_gradient(const float* upstream, float* sums) {
    __syncwarp();
    for (int e = 0; e < mlp_.width && lane() < size_; ++e) {
      float gradient = 0;
      for (int c = 0; c < kWarp; ++c) {
        gradient += features_[lane() * kPadded + c] * upstream[e * kWarp + c];
      }
      float& basis = basis_[e * kPadded + lane()];
      basis = basis > 0 ? gradient * samples_[3 * kWarp + lane()] : 0;
    }
    __syncwarp();
    for (int e = lane(); e < mlp_.width; e += kWarp) {
      float own[kSharedInputs] = {};
      for (int j = 0; j < size_; ++j) {
        const float gradient = basis_[e * kPadded + j];
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
          const float offset = samples_[axis * kWarp + j];
          own[axis] += gradient * offset;
          own[3] += gradient * offset * offset;
        }
        own[4] += gradient;
      }
#pragma unroll
      for (int k = 0; k < kSharedInputs; ++k) sums[k * mlp_.width + e] += own[k];
    }
  }

  __device__ static int channel() { return blockIdx.y * kWarp + lane(); }

 private:
  __device__ void evaluate(const float* sample) {
    const float x = sample[0], y = sample[1], z = sample[2], weight = sample[3];
    for (int part = 0; part < 4; ++part) samples_[part * kWarp + lane()] = sample[part];
    const int width = mlp_.width;
    for (int e = 0; e < width; ++e) {
      const float* a = mlp_.hidden + e;
      const float sum = a[0] * x + a[width] * y + a[2 * width] * z +
                        a[3 * width] * (x * x + y * y + z * z) + a[4 * width];
      basis_[e * kPadded + lane()] = fmaxf(sum, 0) * weight;
    }
  }

  SharedMlp mlp_;
  float *samples_, *features_, *basis_;  // [4, 32], [32 edges, 33], [width, 33]
  int size_ = 0;
};

// The tables of the backward kernels.
enum Table { kUpstream, kHiddenSums, kMixSums, kTables };

__device__ int64_t warps_in_grid() { return int64_t{gridDim.x} * blockDim.x / kWarp; }

__device__ void clear(float* table, int width) {
  for (int e = 0; e < width; ++e) table[e * kWarp + lane()] = 0;
  __syncwarp();
}

// Call after a barrier.
__device__ float block_sum(SharedMlp mlp, int tables, int table, int item) {
  float sum = 0;
  for (unsigned warp = 0; warp < blockDim.x / kWarp; ++warp) {
    sum += Stage(mlp, tables, warp).table(table)[item];
  }
  return sum;
}

__device__ void put_hidden_sums(SharedMlp mlp, int tables, float* partial) {
  const int size = kSharedInputs * mlp.width;
  float* own = partial + (int64_t{blockIdx.y} * gridDim.x + blockIdx.x) * size;
  for (int i = threadIdx.x; i < size; i += blockDim.x)
    own[i] = block_sum(mlp, tables, kHiddenSums, i);
}

__global__ void convolve(Graph graph, SharedMlp mlp, const float* mix, const float* features,
                         int channels, float* out) {
  const int64_t row = warp_number();
  if (row >= graph.rows) return;
  Stage stage(mlp, 0);
  const int c = Stage::channel();
  float sum = 0;
  stage.for_each_run(graph, row, features, channels, [&](bool) {
    if (c >= channels) return;
    stage.for_each_moment([&](int e, float moment) { sum += mix[e * channels + c] * moment; });
  });
  if (c < channels) out[row * channels + c] = sum;
}

// Runs over the transposed graph.
__global__ void convolve_backward(Graph graph, SharedMlp mlp, const float* mix,
                                  const float* features, const float* grad_out, int channels,
                                  float* grad_features, float* hidden_parts, float* mix_parts) {
  Stage stage(mlp, kTables);
  float *upstream = stage.table(kUpstream), *mix_sums = stage.table(kMixSums);
  clear(stage.table(kHiddenSums), mlp.width);
  clear(mix_sums, mlp.width);
  const int c = Stage::channel();
  for (int64_t row = warp_number(); row < graph.rows; row += warps_in_grid()) {
    const float own = c < channels ? features[row * channels + c] : 0;
    float gradient = 0;
    stage.for_each_run(graph, row, grad_out, channels, [&](bool) {
      stage.for_each_moment([&](int e, float moment) {
        const float weight = c < channels ? mix[e * channels + c] : 0;
        gradient += weight * moment;
        mix_sums[e * kWarp + lane()] += own * moment;
        upstream[e * kWarp + lane()] = own * weight;
      });
      stage.add_hidden_gradient(upstream, stage.table(kHiddenSums));
    });
    if (c < channels) grad_features[row * channels + c] = gradient;
  }
  __syncthreads();
  put_hidden_sums(mlp, kTables, hidden_parts);
  for (int e = threadIdx.x / kWarp; e < mlp.width && c < channels; e += blockDim.x / kWarp) {
    mix_parts[(int64_t{blockIdx.x} * mlp.width + e) * channels + c] =
        block_sum(mlp, kTables, kMixSums, e * kWarp + lane());
  }
}

__global__ void gather_moments(Graph graph, SharedMlp mlp, const float* features, int channels,
                               float* moments) {
  const int64_t row = warp_number();
  if (row >= graph.rows) return;
  Stage stage(mlp, 0);
  const int c = Stage::channel();
  stage.for_each_run(graph, row, features, channels, [&](bool is_first) {
    if (c >= channels) return;
    stage.for_each_moment([&](int e, float moment) {
      float& total = moments[(row * mlp.width + e) * channels + c];
      total = is_first ? moment : total + moment;
    });
  });
}

__global__ void gather_moments_backward(Graph graph, SharedMlp mlp, const float* features,
                                        int channels, const float* grad_moments,
                                        float* hidden_parts) {
  Stage stage(mlp, kMixSums);
  float* upstream = stage.table(kUpstream);
  clear(stage.table(kHiddenSums), mlp.width);
  const int c = Stage::channel();
  for (int64_t row = warp_number(); row < graph.rows; row += warps_in_grid()) {
    for (int e = 0; e < mlp.width; ++e) {
      upstream[e * kWarp + lane()] =
          c < channels ? grad_moments[(row * channels + c) * mlp.width + e] : 0;
    }
    stage.for_each_run(graph, row, features, channels, [&](bool) {
      stage.add_hidden_gradient(upstream, stage.table(kHiddenSums));
    });
  }
  __syncthreads();
  put_hidden_sums(mlp, kMixSums, hidden_parts);
}

// As many warps in a block as shared memory has room for.
struct Tiling {
  dim3 grid, block;
  std::size_t bytes;

  Tiling(const Graph& graph, SharedMlp mlp, int channels, int tables) {
    const std::size_t each = Stage::floats(mlp.width, tables) * sizeof(float);
    const int warps = static_cast<int>(std::min<std::size_t>(kWarpsPerBlock, kSharedBytes / each));
    grid = dim3(blocks_for(graph.rows, warps), blocks_for(channels, kWarp));
    block = dim3(warps * kWarp);
    bytes = warps * each;
  }
};

}  // namespace

void shared_forward(const Context& context, Graph graph, SharedMlp mlp, const float* mix,
                    const float* features, int channels, float* out) {
  const Tiling tiling(graph, mlp, channels, 0);
  Gpu(context).launch(convolve, tiling.grid, tiling.block, tiling.bytes, graph, mlp, mix, features,
                      channels, out);
}

void shared_backward(const Context& context, Graph transposed, SharedMlp mlp, const float* mix,
                     const float* features, const float* grad_out, int channels,
                     float* grad_features, float* grad_hidden, float* grad_mix) {
  const Gpu gpu(context);
  Tiling tiling(transposed, mlp, channels, kTables);
  const int64_t parts = tiling.grid.x = gpu.resident_blocks(tiling.grid.x);
  const int hidden_size = kSharedInputs * mlp.width, mix_size = mlp.width * channels;
  float* hidden_parts = gpu.scratch<float>(parts * tiling.grid.y * hidden_size);
  float* mix_parts = gpu.scratch<float>(parts * mix_size);
  gpu.launch(convolve_backward, tiling.grid, tiling.block, tiling.bytes, transposed, mlp, mix,
             features, grad_out, channels, grad_features, hidden_parts, mix_parts);
  sum_parts(gpu, hidden_parts, parts * tiling.grid.y, hidden_size, grad_hidden);
  sum_parts(gpu, mix_parts, parts, mix_size, grad_mix);
}

void moments_forward(const Context& context, Graph graph, SharedMlp mlp, const float* features,
                     int channels, float* moments) {
  const Tiling tiling(graph, mlp, channels, 0);
  Gpu(context).launch(gather_moments, tiling.grid, tiling.block, tiling.bytes, graph, mlp, features,
                      channels, moments);
}

void moments_backward(const Context& context, Graph graph, SharedMlp mlp, const float* features,
                      int channels, const float* grad_moments, float* grad_hidden) {
  const Gpu gpu(context);
  Tiling tiling(graph, mlp, channels, kMixSums);
  tiling.grid.x = gpu.resident_blocks(tiling.grid.x);
  const int64_t parts = int64_t{tiling.grid.x} * tiling.grid.y, size = kSharedInputs * mlp.width;
  float* hidden_parts = gpu.scratch<float>(parts * size);
  gpu.launch(gather_moments_backward, tiling.grid, tiling.block, tiling.bytes, graph, mlp, features,
             channels, grad_moments, hidden_parts);
  sum_parts(gpu, hidden_parts, parts, size, grad_hidden);
}

}  // namespace mccli
