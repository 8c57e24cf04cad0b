// Stands in for CUB's sort, with its two-call protocol.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <numeric>

namespace cub::DeviceRadixSort {

template <class Key, class Value>
cudaError_t SortPairs(void* workspace, std::size_t& bytes, const Key* keys, Key* sorted_keys,
                      const Value* values, Value* sorted_values, int size, int first_bit,
                      int end_bit, cudaStream_t) {
  if (!workspace) return bytes = size * sizeof(int), cudaSuccess;
  const auto digits = [&](int i) {
    return keys[i] << (64 - end_bit) >> (64 - end_bit + first_bit);
  };
  int* order = static_cast<int*>(workspace);
  std::iota(order, order + size, 0);
  std::stable_sort(order, order + size, [&](int a, int b) { return digits(a) < digits(b); });
  for (int i = 0; i < size; ++i)
    sorted_keys[i] = keys[order[i]], sorted_values[i] = values[order[i]];
  return cudaSuccess;
}

}  // namespace cub::DeviceRadixSort
