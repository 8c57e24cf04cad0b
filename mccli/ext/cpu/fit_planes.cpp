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

}  // namespace mccli
