// Stands in for CUB's scan, with its two-call protocol.
#pragma once

#include <cuda_runtime.h>

#include <numeric>

namespace cub::DeviceScan {

template <class Value>
cudaError_t ExclusiveSum(void* workspace, std::size_t& bytes, const Value* values, Value* sums,
                         std::int64_t size, cudaStream_t) {
  if (!workspace) return bytes = 0, cudaSuccess;
  std::exclusive_scan(values, values + size, sums, Value{0});
  return cudaSuccess;
}

}  // namespace cub::DeviceScan
