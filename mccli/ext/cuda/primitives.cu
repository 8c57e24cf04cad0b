// Sorting, scanning and summing. Only this file includes CUB, which is slow to compile.
#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_scan.cuh>

#include "cuda/runtime.cuh"

namespace mccli {
namespace {

__global__ void number_places(int32_t* places, int64_t size) {
  if (thread_number() < size) places[thread_number()] = static_cast<int32_t>(thread_number());
}

__global__ void add_parts(const float* partial, int64_t parts, int64_t size, float* total) {
  const int64_t item = thread_number();
  if (item >= size) return;
  float sum = 0;
  for (int64_t part = 0; part < parts; ++part) sum += partial[part * size + item];
  total[item] = sum;
}

// CUB is called once to ask how much memory it needs, and again to do the work.
template <class Call>
void with_workspace(const Gpu& gpu, const char* doing, Call call) {
  std::size_t bytes = 0;
  check(call(nullptr, bytes), doing);
  check(call(gpu.scratch<uint8_t>(bytes + 1), bytes), doing);
}

}  // namespace

void sort_keys(const Gpu& gpu, const uint64_t* keys, int64_t size, int bits, uint64_t* sorted,
               int32_t* places) {
  if (size > INT32_MAX) throw std::invalid_argument("at most 2^31 - 1 edges fit on a GPU at once");
  if (size == 0) return;
  int32_t* numbers = gpu.scratch<int32_t>(size);
  gpu.per_thread(size, number_places, numbers, size);
  with_workspace(gpu, "sorting", [&](void* workspace, std::size_t& bytes) {
    return cub::DeviceRadixSort::SortPairs(workspace, bytes, keys, sorted, numbers, places,
                                           static_cast<int>(size), 0, bits, gpu.stream());
  });
}

void exclusive_sum(const Gpu& gpu, const int64_t* values, int64_t size, int64_t* sums) {
  with_workspace(gpu, "scanning", [&](void* workspace, std::size_t& bytes) {
    return cub::DeviceScan::ExclusiveSum(workspace, bytes, values, sums, size, gpu.stream());
  });
}

void sum_parts(const Gpu& gpu, const float* partial, int64_t parts, int64_t size, float* total) {
  gpu.per_thread(size, add_parts, partial, parts, size, total);
}

}  // namespace mccli
