#include <cmath>

#include "cpu/host_operations.h"
#include "cpu/instruction_sets.h"
#include "cpu/parallel.h"

namespace mccli {

void fit_planes(const float* points, const int32_t* neighbours, int64_t size, int k,
                float* normals) {
  fit_best_planes(points, neighbours, size, k, k, 0, normals, nullptr);
}

void fit_best_planes(const float* points, const int32_t* neighbours, int64_t size, int k,
                     int fewest, float power, float* normals, float* doubts) {
  std::vector<FitSize> sizes;  // the smallest first
  for (int count = k; count >= fewest || count == k; count /= 2) {
    // Three points fit any plane, so a small fit looks better than it is.
    sizes.insert(sizes.begin(),
                 {count, float(std::pow(count, 1 - power) / std::max(count - 4, 1))});
  }
  parallel_blocks(size, 1024, [&](int64_t begin, int64_t end) {
    kernels().fit_planes(points, neighbours + begin * k, end - begin, k, sizes.data(), sizes.size(),
                         normals + 3 * begin, doubts ? doubts + begin : nullptr);
  });
}

}  // namespace mccli
