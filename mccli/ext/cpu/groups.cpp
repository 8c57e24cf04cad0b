#include "cpu/groups.h"

#include <vector>

#include "cpu/instruction_sets.h"
#include "cpu/parallel.h"

namespace mccli {
namespace {

// Calls body(centre, scratch) on a run of centres.
template <class Body>
void over_centres(const Groups& groups, int64_t begin, int64_t end, Body body) {
  int64_t rows = 0;
  for (int64_t i = begin; i < end; ++i) {
    rows = std::max(rows, groups.offsets[i + 1] - groups.offsets[i]);
  }
  rows += kDenseRows;
  const int stride = std::max({groups.width, groups.second.outputs, groups.third.outputs});
  const int64_t size = rows * stride;
  std::vector<float> values(3 * size + kWidestVector);
  std::vector<int32_t> places(2 * rows + 1);
  const auto misplaced = reinterpret_cast<uintptr_t>(values.data()) / sizeof(float);
  float* aligned = values.data() + (kWidestVector - misplaced % kWidestVector);
  const GroupScratch scratch{aligned,    aligned + size,    aligned + 2 * size,
                             &places[1], &places[rows + 1], stride};
  for (int64_t i = begin; i < end; ++i) body(i, scratch);
}

}  // namespace

void group_maxima(const Groups& groups, int64_t centres, float* out, int32_t* winners) {
  const int outputs = groups.third.outputs;
  parallel_blocks(centres, 256, [&](int64_t begin, int64_t end) {
    over_centres(groups, begin, end, [&](int64_t i, GroupScratch scratch) {
      kernels().group_maximum(groups, i, scratch, out + i * outputs, winners + i * outputs);
    });
  });
}

void group_gradients(const Groups& groups, const int64_t* starts, int64_t clouds,
                     const float* grad_out, const int32_t* winners, const GroupGradients& grads) {
  const int hidden = groups.second.outputs, outputs = groups.third.outputs;
  // Clouds share no points, so no two threads add to one row.
  parallel_tasks(clouds, [&](int64_t cloud) {
    GroupGradients own = grads;
    own.second += cloud * (groups.width + 1) * hidden;
    own.third += cloud * outputs * hidden;
    over_centres(groups, starts[cloud], starts[cloud + 1], [&](int64_t i, GroupScratch scratch) {
      const int64_t at = i * outputs;
      kernels().group_gradient(groups, i, scratch, grad_out + at, winners + at, own);
    });
  });
}

}  // namespace mccli
