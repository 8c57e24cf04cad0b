#include <cuda_runtime.h>

#include "bindings/arrays.h"

namespace {

// Thread 0 leaves a value for the block's last thread, with or without a barrier in between.
void hand_over(bool with_barrier, float* received) {
  if (threadIdx.x == 0) *shared_memory() = 1;
  if (with_barrier) __syncthreads();
  if (threadIdx.x == blockDim.x - 1) *received = *shared_memory();
}

}  // namespace

NB_MODULE(_emulated, module) {
  mccli::bind_operations(module);
  module.def("set_order", [](int order) { emulator::order = emulator::Order(order); });
  module.def("run_out_of_memory", [] { emulator::next_launch = cudaErrorMemoryAllocation; });
  module.def("hand_over", [](bool with_barrier) {
    float received = 0;
    const cudaLaunchConfig_t config{1, 64, sizeof(float), nullptr};
    cudaLaunchKernelEx(&config, hand_over, with_barrier, &received);
    return received;
  });
}
