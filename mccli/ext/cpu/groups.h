// PointNet++'s maxima over groups of points. kernels/group_maxima.h has the formula.
#pragma once

#include "cpu/kernels/table.h"

namespace mccli {

// out and winners [centres, outputs]. A winner is a place in its group, or -1 where out is 0.
void group_maxima(const Groups&, int64_t centres, float* out, int32_t* winners);

// The centres of cloud c begin at starts[c]. Each cloud has its own `second` and `third` in
// `grads`.
void group_gradients(const Groups&, const int64_t* starts, int64_t clouds, const float* grad_out,
                     const int32_t* winners, const GroupGradients& grads);

}  // namespace mccli
