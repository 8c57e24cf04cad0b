// Stands in for the CUDA runtime, with just what the back end uses. Device memory is host memory.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <functional>

#define __global__
#define __device__

struct dim3 {
  unsigned x, y, z;
  dim3(unsigned x = 1, unsigned y = 1, unsigned z = 1) : x(x), y(y), z(z) {}
};
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

enum cudaError_t {
  cudaSuccess,
  cudaErrorMemoryAllocation,
  cudaErrorInvalidValue,
  cudaErrorDeadlock
};
enum cudaMemcpyKind { cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost };
enum cudaDeviceAttr { cudaDevAttrMultiProcessorCount };
using cudaStream_t = struct Stream*;

struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  std::size_t dynamicSmemBytes;
  cudaStream_t stream;
};

namespace emulator {

enum class Order { kForward, kBackward, kShuffled };
extern Order order;              // in which blocks, warps and lanes run
extern cudaError_t next_launch;  // lets a test make a launch fail

cudaError_t run(const cudaLaunchConfig_t&, const std::function<void()>& kernel);
// Waits for the whole warp, and returns the value that each of its lanes gave.
const std::uint64_t* exchange(std::uint64_t value);

}  // namespace emulator

// Of exactly the size asked for, and full of NaN when a block starts.
float* shared_memory();
void __syncthreads();
inline void __syncwarp() { emulator::exchange(0); }

template <class Value>
Value __shfl_sync(unsigned, Value value, int lane) {
  return static_cast<Value>(emulator::exchange(value)[lane]);
}

template <class Value>
Value __shfl_xor_sync(unsigned mask, Value value, int bits) {
  return __shfl_sync(mask, value, (threadIdx.x % 32) ^ bits);
}

inline unsigned __ballot_sync(unsigned, bool vote) {
  const std::uint64_t* votes = emulator::exchange(vote);
  unsigned lanes = 0;
  for (int lane = 0; lane < 32; ++lane) lanes |= unsigned(votes[lane]) << lane;
  return lanes;
}

inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }

template <class... Parameters, class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               Arguments&&... arguments) {
  return emulator::run(*config, [&] { kernel(arguments...); });
}

inline cudaError_t cudaGetLastError() { return cudaSuccess; }
inline cudaError_t cudaGetDevice(int* device) { return *device = 0, cudaSuccess; }
inline cudaError_t cudaSetDevice(int device) {
  return device ? cudaErrorInvalidValue : cudaSuccess;
}
inline cudaError_t cudaStreamSynchronize(cudaStream_t) { return cudaSuccess; }

// One multiprocessor, so that small tests already make blocks loop over several rows.
inline cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr, int) {
  return *value = 1, cudaSuccess;
}

inline const char* cudaGetErrorString(cudaError_t status) {
  return status == cudaErrorDeadlock ? "barrier that some threads never reach" : "invalid argument";
}

inline cudaError_t cudaMemsetAsync(void* to, int value, std::size_t bytes, cudaStream_t) {
  return std::memset(to, value, bytes), cudaSuccess;
}

inline cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind,
                                   cudaStream_t) {
  return std::memcpy(to, from, bytes), cudaSuccess;
}
