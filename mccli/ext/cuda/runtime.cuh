// Checked CUDA calls on the caller's device and stream.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <stdexcept>
#include <string>

#include "common/operations.h"

namespace mccli {

constexpr int kWarp = 32;
constexpr unsigned kAllLanes = 0xFFFFFFFFu;
constexpr int kBlock = 128;
constexpr int kWarpsPerBlock = kBlock / kWarp;
constexpr std::size_t kSharedBytes = 48 << 10;  // what a block may use without opting in

inline void check(cudaError_t status, const char* doing) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // or torch's next call would report it again
  const std::string cause =
      status == cudaErrorMemoryAllocation ? "out of memory" : cudaGetErrorString(status);
  throw std::runtime_error("CUDA " + cause + " while " + doing);
}

inline unsigned blocks_for(int64_t items, int per_block) {
  return static_cast<unsigned>((items + per_block - 1) / per_block);
}

// One operation's use of the GPU. It leaves the current device as it found it.
class Gpu {
 public:
  explicit Gpu(const Context& context) : context_(context) {
    check(cudaGetDevice(&previous_), "asking for the device");
    if (previous_ != context.device) check(cudaSetDevice(context.device), "choosing the device");
  }
  Gpu(const Gpu&) = delete;
  ~Gpu() {
    if (previous_ != context_.device) cudaSetDevice(previous_);
  }

  cudaStream_t stream() const { return static_cast<cudaStream_t>(context_.stream); }

  template <class Item>
  Item* scratch(int64_t size) const {
    return static_cast<Item*>(context_.scratch(size * sizeof(Item)));
  }

  template <class Item>
  void zero(Item* items, int64_t size) const {
    if (size) check(cudaMemsetAsync(items, 0, size * sizeof(Item), stream()), "clearing memory");
  }

  template <class Item>
  const Item* upload(const Item* host, int64_t size) const {
    Item* items = scratch<Item>(size);
    check(cudaMemcpyAsync(items, host, size * sizeof(Item), cudaMemcpyHostToDevice, stream()),
          "copying to the device");
    return items;
  }

  // The one place that waits for the stream: the size of an output must be known to allocate it.
  int64_t download(const int64_t* item) const {
    int64_t value = 0;
    check(cudaMemcpyAsync(&value, item, sizeof value, cudaMemcpyDeviceToHost, stream()),
          "copying from the device");
    check(cudaStreamSynchronize(stream()), "waiting for the stream");
    return value;
  }

  // Enough blocks to fill the device, for kernels that loop and keep sums of their own.
  unsigned resident_blocks(unsigned wanted) const {
    int processors = 0;
    check(cudaDeviceGetAttribute(&processors, cudaDevAttrMultiProcessorCount, context_.device),
          "counting multiprocessors");
    return std::max(1u, std::min(wanted, 4u * processors));
  }

  template <class... Parameters, class... Arguments>
  void launch(void (*kernel)(Parameters...), dim3 grid, dim3 block, std::size_t shared_bytes,
              Arguments... arguments) const {
    if (grid.x == 0 || grid.y == 0) return;
    cudaLaunchConfig_t config = {};
    config.gridDim = grid;
    config.blockDim = block;
    config.dynamicSmemBytes = shared_bytes;
    config.stream = stream();
    check(cudaLaunchKernelEx(&config, kernel, arguments...), "launching a kernel");
  }

  template <class Kernel, class... Arguments>
  void per_thread(int64_t items, Kernel kernel, Arguments... arguments) const {
    launch(kernel, blocks_for(items, kBlock), kBlock, 0, arguments...);
  }

  template <class Kernel, class... Arguments>
  void per_warp(int64_t items, Kernel kernel, Arguments... arguments) const {
    launch(kernel, blocks_for(items, kWarpsPerBlock), kBlock, 0, arguments...);
  }

 private:
  const Context& context_;
  int previous_ = 0;
};

__device__ inline int64_t thread_number() { return int64_t{blockIdx.x} * blockDim.x + threadIdx.x; }
__device__ inline int64_t warp_number() { return thread_number() / kWarp; }
__device__ inline int lane() { return threadIdx.x % kWarp; }

#ifdef __CUDACC__
__device__ inline float* shared_memory() {
  extern __shared__ float memory[];
  return memory;
}
#endif

// How many of the sorted values are below `value`.
template <class Item>
__device__ int64_t count_below(const Item* sorted, int64_t size, Item value) {
  int64_t low = 0;
  while (low < size) {
    const int64_t middle = low + (size - low) / 2;
    if (sorted[middle] < value) {
      low = middle + 1;
    } else {
      size = middle;
    }
  }
  return low;
}

// The range that holds `item`, where range i starts at starts[i].
__device__ inline int64_t range_of(const int64_t* starts, int64_t ranges, int64_t item) {
  return count_below(starts, ranges, item + 1) - 1;
}

// From primitives.cu.
// Stable. Sorts (key, its original place) by the low `bits` of the key.
void sort_keys(const Gpu&, const uint64_t* keys, int64_t size, int bits, uint64_t* sorted,
               int32_t* places);
void exclusive_sum(const Gpu&, const int64_t* values, int64_t size, int64_t* sums);
// total [size] = the sum of partial [parts, size], in a fixed order so that runs repeat exactly
void sum_parts(const Gpu&, const float* partial, int64_t parts, int64_t size, float* total);

inline int bits_for(int64_t count) {
  int bits = 1;
  while ((int64_t{1} << bits) < count) ++bits;
  return bits;
}

}  // namespace mccli
