// Spreads the convolution kernels over threads.
#include <vector>

#include "cpu/buffer.h"
#include "cpu/flush_to_zero.h"
#include "cpu/instruction_sets.h"
#include "cpu/parallel.h"

namespace mccli {
namespace {

// Rows a block. It ignores the thread count, so sums come out the same at any.
int64_t grain_of(const Graph& graph) {
  const int64_t blocks = std::clamp<int64_t>(graph.edges / 1024, 1, 64);
  return std::max<int64_t>(1, block_count(graph.rows, blocks));
}

template <class Body>
void over_rows(const Graph& graph, Body body) {
  parallel_blocks(graph.rows, grain_of(graph), [&](int64_t begin, int64_t end) {
    [[maybe_unused]] const FlushToZero guard;
    body(Rows{graph, begin, end});
  });
}

// Gives each block its own zeroed `size` sums, and adds them up in a fixed order.
template <class Body>
void sum_over_rows(const Graph& graph, int64_t size, float* total, Body body) {
  const int64_t grain = grain_of(graph), blocks = block_count(graph.rows, grain);
  Buffer<float> partial(blocks * size);
  over_rows(graph, [&](const Rows& rows) {
    float* sums = &partial[rows.begin / grain * size];
    std::fill_n(sums, size, 0.0f);
    body(rows, sums);
  });
  std::fill_n(total, size, 0.0f);
  for (int64_t block = 0; block < blocks; ++block) {
    for (int64_t i = 0; i < size; ++i) total[i] += partial[block * size + i];
  }
}

}  // namespace

void shared_forward(const Context&, Graph graph, SharedMlp mlp, const float* mix,
                    const float* features, int channels, float* out) {
  prefer_huge_pages(out, graph.rows * channels);
  over_rows(graph, [&](const Rows& rows) {
    kernels().shared_forward(rows, mlp, mix, features, channels, out);
  });
}

void shared_backward(const Context&, Graph transposed, SharedMlp mlp, const float* mix,
                     const float* features, const float* grad_out, int channels,
                     float* grad_features, float* grad_hidden, float* grad_mix) {
  prefer_huge_pages(grad_features, transposed.rows * channels);
  const int mix_size = mlp.width * channels, hidden_size = kSharedInputs * mlp.width;
  Buffer<float> mix_by_channel(mix_size), total(mix_size + hidden_size);
  for (int e = 0; e < mlp.width; ++e) {
    for (int c = 0; c < channels; ++c) mix_by_channel[c * mlp.width + e] = mix[e * channels + c];
  }
  sum_over_rows(transposed, mix_size + hidden_size, total.data(), [&](auto& rows, float* sums) {
    kernels().shared_backward(rows, mlp, mix, mix_by_channel.data(), features, grad_out, channels,
                              grad_features, sums + mix_size, sums);
  });
  std::copy_n(&total[0], mix_size, grad_mix);
  std::copy_n(&total[mix_size], hidden_size, grad_hidden);
}

void moments_forward(const Context&, Graph graph, SharedMlp mlp, const float* features,
                     int channels, float* moments) {
  over_rows(graph, [&](const Rows& rows) {
    kernels().moments_forward(rows, mlp, features, channels, moments);
  });
}

void moments_backward(const Context&, Graph graph, SharedMlp mlp, const float* features,
                      int channels, const float* grad_moments, float* grad_hidden) {
  sum_over_rows(graph, kSharedInputs * mlp.width, grad_hidden, [&](auto& rows, float* sums) {
    kernels().moments_backward(rows, mlp, features, channels, grad_moments, sums);
  });
}

void grouped_forward(const Context&, Graph graph, GroupedMlps mlps, const float* features,
                     float* out) {
  over_rows(graph, [&](const Rows& rows) { kernels().grouped_forward(rows, mlps, features, out); });
}

void grouped_backward(const Context&, Graph transposed, GroupedMlps mlps, const float* features,
                      const float* grad_out, float* grad_features, float* grad_parameters) {
  const int64_t size = int64_t{grouped_parameters(mlps.width)} * mlps.count;
  sum_over_rows(transposed, size, grad_parameters, [&](auto& rows, float* sums) {
    kernels().grouped_backward(rows, mlps, features, grad_out, grad_features, sums);
  });
}

}  // namespace mccli
