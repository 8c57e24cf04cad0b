// The groups of PointNet++, without storing anything for each pair of points.
//
//   out[i] = max_j relu(third(relu(second(relu(own[j] - middles[i])))))
//
// Only the member that won a channel has a gradient, so the backward pass visits only those.
#pragma once

#include "cpu/kernels/patch_layers.h"

namespace mccli {
namespace {

using WholeVector = Vec<kLanes>;

MCCLI_INLINE void put_first_layer(const Groups& groups, int64_t centre, int64_t member,
                                  float* out) {
  const float* own = groups.own + member * groups.width;
  const float* middle = groups.middles + centre * groups.width;
  for (int c = 0; c < groups.width; c += kLanes) {
    store(out + c, relu(load<kLanes>(own + c) - load<kLanes>(middle + c)));
  }
}

void group_maximum(const Groups& groups, int64_t centre, GroupScratch scratch, float* out,
                   int32_t* winners) {
  const int32_t* members = groups.members + groups.offsets[centre];
  const int size = groups.offsets[centre + 1] - groups.offsets[centre], stride = scratch.stride;
  for (int j = 0; j < size; ++j) {
    put_first_layer(groups, centre, members[j], scratch.one + j * stride);
  }
  dense_rows(groups.second, scratch.one, size, scratch.two, stride, Ending::kRelu);
  dense_rows(groups.third, scratch.two, size, scratch.one, stride, Ending::kPlain);
  for (int c = 0; c < groups.third.outputs; c += kLanes) {
    WholeVector best{};
    Lanes<kLanes>::Integers place{}, winner = place - 1;
    for (int j = 0; j < size; ++j, place += 1) {
      const WholeVector value = load<kLanes>(scratch.one + j * stride + c);
      winner = value > best ? place : winner;
      best = value > best ? value : best;
    }
    store(out + c, best);
    __builtin_memcpy(winners + c, &winner, sizeof winner);
  }
}

// Gives each member that won anything a row of the scratch, and returns how many there are.
MCCLI_INLINE int list_winners(const Groups& groups, int64_t centre, const int32_t* winners,
                              GroupScratch scratch) {
  const int32_t* members = groups.members + groups.offsets[centre];
  const int size = groups.offsets[centre + 1] - groups.offsets[centre];
  for (int j = -1; j < size; ++j) scratch.row_of[j] = 0;
  for (int c = 0; c < groups.third.outputs; ++c) scratch.row_of[winners[c]] = 1;
  int count = 0;
  for (int j = 0; j < size; ++j) {
    const int has_won = scratch.row_of[j];
    scratch.row_of[j] = count, scratch.members[count] = members[j];
    count += has_won;
  }
  return count;
}

// Four inputs at once, whose sums do not wait for each other. `sums` has room for the excess.
MCCLI_INLINE void add_second_gradient(const Dense& second, GroupScratch scratch, int count,
                                      float* sums) {
  for (int c = 0; c < second.outputs; c += kLanes) {
    for (int k = 0; k < second.inputs; k += 4) {
      WholeVector own[4] = {};
      for (int j = 0; j < count; ++j) {
        const WholeVector grad = load<kLanes>(scratch.grad + j * scratch.stride + c);
        const float* in = scratch.one + j * scratch.stride + k;
        MCCLI_UNROLL for (int i = 0; i < 4; ++i) own[i] += grad * in[i];
      }
      MCCLI_UNROLL for (int i = 0; i < 4; ++i) add_to(sums + (k + i) * second.outputs + c, own[i]);
    }
  }
}

void group_gradient(const Groups& groups, int64_t centre, GroupScratch scratch,
                    const float* grad_out, const int32_t* winners, const GroupGradients& grads) {
  const int count = list_winners(groups, centre, winners, scratch);
  const int stride = scratch.stride, hidden = groups.second.outputs;
  for (int j = 0; j < count; ++j) {
    put_first_layer(groups, centre, scratch.members[j], scratch.one + j * stride);
  }
  dense_rows(groups.second, scratch.one, count, scratch.two, stride, Ending::kRelu);

  for (int c = 0; c < hidden; c += kLanes) {
    for (int j = 0; j < count; ++j) store(scratch.grad + j * stride + c, WholeVector{});
    WholeVector of_bias{};
    for (int o = 0; o < groups.third.outputs; ++o) {
      if (winners[o] < 0) continue;
      const int at = scratch.row_of[winners[o]] * stride + c;
      const WholeVector two = load<kLanes>(scratch.two + at);
      const WholeVector weights = load<kLanes>(grads.third_by_output + o * hidden + c);
      const WholeVector grad = where_positive(two, weights * grad_out[o]);
      add_to(grads.third + o * hidden + c, two * grad_out[o]);
      add_to(scratch.grad + at, grad);
      of_bias += grad;
    }
    add_to(grads.second + groups.width * hidden + c, of_bias);
  }
  add_second_gradient(groups.second, scratch, count, grads.second);

  dense_rows(grads.second_by_output, scratch.grad, count, scratch.two, stride, Ending::kPlain);
  for (int c = 0; c < groups.width; c += kLanes) {
    WholeVector sum{};
    for (int j = 0; j < count; ++j) {
      const WholeVector grad = where_positive(load<kLanes>(scratch.one + j * stride + c),
                                              load<kLanes>(scratch.two + j * stride + c));
      add_to(grads.own + int64_t{scratch.members[j]} * groups.width + c, grad);
      sum -= grad;
    }
    store(grads.middles + centre * groups.width + c, sum);
  }
}

}  // namespace
}  // namespace mccli
