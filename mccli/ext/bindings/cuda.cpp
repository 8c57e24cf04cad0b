// The module `_cuda`. It links the CUDA runtime statically, so it loads where there is no driver.
#include <cuda_runtime_api.h>
#include <nanobind/stl/string.h>

#include "bindings/arrays.h"

namespace {

std::string why_unusable() {
  int driver = 0, devices = 0, major = 0, minor = 0;
  if (cudaDriverGetVersion(&driver) != cudaSuccess || driver == 0)
    return "no NVIDIA driver is installed";
  cudaError_t status = cudaGetDeviceCount(&devices);
  if (status == cudaSuccess)
    status = cudaDeviceGetAttribute(&major, cudaDevAttrComputeCapabilityMajor, 0);
  if (status == cudaSuccess)
    status = cudaDeviceGetAttribute(&minor, cudaDevAttrComputeCapabilityMinor, 0);
  if (status != cudaSuccess) {
    cudaGetLastError();
    return cudaGetErrorString(status);
  }
  return 10 * major + minor < 75 ? "the GPU is older than Turing (compute capability 7.5)" : "";
}

}  // namespace

NB_MODULE(_cuda, module) {
  mccli::bind_operations(module);
  module.def("why_unusable", why_unusable);
}
