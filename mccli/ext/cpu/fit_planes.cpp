#include "cpu/host_operations.h"
#include "cpu/parallel.h"
#include "cpu/vector3.h"

namespace mccli {

void fit_planes(const float* points, const int32_t* neighbours, int64_t size, int k,
                float* normals) {
  parallel_blocks(size, 1024, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      const Vector3 origin = Vector3::at(points, neighbours[i * k]);
      PlaneFit fit;
      for (int j = 0; j < k; ++j) fit.add(Vector3::at(points, neighbours[i * k + j]) - origin);
      fit.solve().normal.put(normals, i);
    }
  });
}

void fit_best_planes(const float* points, const int32_t* neighbours, int64_t size, int k,
                     int fewest, float power, float* normals, float* doubts) {
  std::vector<std::pair<int, float>> sizes;  // with the factor for a doubt, the smallest first
  for (int count = k; count >= fewest || count == k; count /= 2) {
    // Three points fit any plane, so a small fit looks better than it is.
    sizes.insert(sizes.begin(), {count, std::pow(count, 1 - power) / std::max(count - 4, 1)});
  }
  parallel_blocks(size, 1024, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      const Vector3 origin = Vector3::at(points, neighbours[i * k]);
      PlaneFit fit;
      int j = 0;
      for (const auto& [count, factor] : sizes) {
        const bool is_first = j == 0;
        for (; j < count; ++j) fit.add(Vector3::at(points, neighbours[i * k + j]) - origin);
        const Plane plane = fit.solve();
        // Points along one scan line lie in a plane too: that of the line and its noise.
        const float narrowness = std::max(0.0f, 0.08f * plane.variances[2] - plane.variances[1]);
        const float along = plane.variances[1] - plane.variances[0];
        const float doubt =
            factor * (plane.variances[0] + narrowness + 1e-7f * plane.variances[2] + 1e-30f) /
            (along + 1e-7f * plane.variances[2] + 1e-33f);
        if (!is_first && !(doubt < doubts[i])) continue;
        doubts[i] = doubt;
        plane.normal.put(normals, i);
      }
    }
  });
}

}  // namespace mccli
