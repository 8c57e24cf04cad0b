#include <vector>

#include "cpu/instruction_sets.h"
#include "cpu/parallel.h"

namespace mccli {

void density(const Context&, const float* sources, Clouds<float> targets, const double* radii,
             Graph graph, float bandwidth, float* samples) {
  const auto weigh = kernels().density;
  parallel_blocks(graph.rows, 256, [&](int64_t begin, int64_t end) {
    const int64_t* after = std::upper_bound(targets.starts, targets.starts + targets.count, begin);
    int64_t cloud = after - targets.starts - 1;
    std::vector<float> scratch;
    for (int64_t row = begin; row < end; ++row) {
      while (row >= targets.starts[cloud + 1]) ++cloud;
      const float scale = static_cast<float>(1 / radii[cloud]);
      const float* target = targets.points + 3 * row;
      const int64_t first = graph.offsets[row], count = graph.offsets[row + 1] - first;
      for (int64_t edge = first; edge < first + count; ++edge) {
        const float* source = sources + 3 * int64_t{graph.indices[edge]};
        for (int axis = 0; axis < 3; ++axis) {
          samples[4 * edge + axis] = (target[axis] - source[axis]) * scale;
        }
        samples[4 * edge + 3] = 1.0f / count;
      }
      if (bandwidth == 0) continue;
      scratch.resize(std::max<std::size_t>(scratch.size(), density_scratch(count)));
      weigh(samples + 4 * first, count, bandwidth, scratch.data());
    }
  });
}

}  // namespace mccli
