// The convolution with one MLP for a whole layer.
//
//   moments[i, e, c] = sum_j w_ij phi_e(d_ij) f[j, c]
//   out[i, c]        = sum_e mix[e, c] moments[i, e, c]
//
// Moments build up in registers, a tile of e by c at a time, so `mix` is applied once a point.
#pragma once

#include "cpu/kernels/simd.h"

namespace mccli {
namespace {

constexpr int kRunLength = 64;
constexpr int kTileHeight = kRegisters / 4;  // values of e in a tile, which is up to 3 vectors wide

// Up to kRunLength edges of one row, with their basis functions.
struct Run {
  alignas(64) float basis[kRunLength * kMaxSharedWidth];  // [size, width]: w phi
  const float* gathered[kRunLength];                      // each edge's row of features
  const float* samples;
  int size, width;
  bool first;
};

template <class Body>
MCCLI_INLINE void for_each_run(const Graph& graph, int64_t row, SharedMlp mlp,
                               const float* features, int channels, Run& run, Body body) {
  const int64_t end = graph.offsets[row + 1];
  const int width = run.width = mlp.width;
  int64_t edge = graph.offsets[row];
  run.first = true;
  do {  // once even for an empty row, which writes its zeros
    const int size = run.size = static_cast<int>(end - edge < kRunLength ? end - edge : kRunLength);
    const float* samples = run.samples = graph.samples + 4 * edge;
    for (int j = 0; j < size; ++j) {
      run.gathered[j] = features + int64_t{graph.indices[edge + j]} * channels;
    }
    for_each_vector(width, [&](auto lanes, int e) {
      constexpr int N = lanes.count;
      Vec<N> a[kSharedInputs];
      for (int k = 0; k < kSharedInputs; ++k) a[k] = load<N>(mlp.hidden + k * width + e);
      for (int j = 0; j < size; ++j) {
        const float x = samples[4 * j], y = samples[4 * j + 1], z = samples[4 * j + 2];
        const auto sum =
            a[4] + (a[0] + a[3] * x) * x + (a[1] + a[3] * y) * y + (a[2] + a[3] * z) * z;
        store(run.basis + j * width + e, relu(sum) * samples[4 * j + 3]);
      }
    });
    body();
    run.first = false;
    edge += size;
  } while (edge < end);
}

// Calls use(e, c, column), where column[k] holds the moments (e + k, c .. c + N).
template <int N, int Vectors, class Use>
MCCLI_INLINE void moment_tiles(const Run& run, int c, Use use) {
  for (int e = 0; e < run.width; e += kTileHeight) {
    Vec<N> tile[Vectors][kTileHeight];
    MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) {
      MCCLI_UNROLL for (int k = 0; k < kTileHeight; ++k) tile[v][k] = Vec<N>{};
    }
    const float* basis = run.basis + e;
    for (int j = 0; j < run.size; ++j, basis += run.width) {
      Vec<N> f[Vectors];
      MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) f[v] = load<N>(run.gathered[j] + c + v * N);
      MCCLI_UNROLL for (int k = 0; k < kTileHeight; ++k) {
        MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) tile[v][k] += f[v] * basis[k];
      }
    }
    MCCLI_UNROLL for (int v = 0; v < Vectors; ++v) use(Lanes<N>{}, e, c + v * N, tile[v]);
  }
}

template <class Use>
MCCLI_INLINE void for_each_moment(const Run& run, int channels, Use use) {
  int c = 0;
  for (int left = channels / kLanes; left >= 2;) {
    const int vectors = left == 2 || left == 4 ? 2 : 3;
    vectors == 2 ? moment_tiles<kLanes, 2>(run, c, use) : moment_tiles<kLanes, 3>(run, c, use);
    c += vectors * kLanes;
    left -= vectors;
  }
  for_each_vector(
      channels, [&](auto lanes, int start) { moment_tiles<lanes.count, 1>(run, start, use); }, c);
}

template <int N>
MCCLI_INLINE void mix_into(float* out, const float* mix, int channels, const Vec<N>* column) {
  Vec<N> sum = load<N>(out);
  MCCLI_UNROLL for (int k = 0; k < kTileHeight; ++k) sum += column[k] * load<N>(mix + k * channels);
  store(out, sum);
}

// The hidden layer's gradient from `Edges` edges, where
// d loss / d phi_e(j) = w_j sum_c gathered[j, c] upstream(c)[e].
template <int N, int Edges, class Upstream>
MCCLI_INLINE void hidden_gradient_tile(const Run& run, int j, int e, int channels,
                                       Upstream upstream, Vec<N>* sums) {
  Vec<N> grads[Edges];
  const float* rows[Edges];
  MCCLI_UNROLL for (int k = 0; k < Edges; ++k) {
    grads[k] = Vec<N>{};
    rows[k] = run.gathered[j + k < run.size ? j + k : j];
  }
  for (int c = 0; c < channels; c += 4) {
    MCCLI_UNROLL for (int step = 0; step < 4; ++step) {
      const Vec<N> factor = upstream(Lanes<N>{}, c + step, e);
      MCCLI_UNROLL for (int k = 0; k < Edges; ++k) grads[k] += factor * rows[k][c + step];
    }
  }
  MCCLI_UNROLL for (int k = 0; k < Edges; ++k) {
    if (j + k >= run.size) break;
    const float* sample = run.samples + 4 * (j + k);
    const auto basis = load<N>(run.basis + (j + k) * run.width + e);
    const auto grad = where_positive(basis, grads[k] * sample[3]);
    MCCLI_UNROLL for (int axis = 0; axis < 3; ++axis) {
      const auto along = grad * sample[axis];
      sums[axis] += along;
      sums[3] += along * sample[axis];
    }
    sums[4] += grad;
  }
}

template <class Upstream>
MCCLI_INLINE void add_hidden_gradient(const Run& run, int channels, Upstream upstream,
                                      float* grad_hidden) {
  for_each_vector(run.width, [&](auto lanes, int e) {
    constexpr int N = lanes.count;
    Vec<N> sums[kSharedInputs] = {};
    int j = 0;
    for (; j + 4 < run.size; j += 8)
      hidden_gradient_tile<N, 8>(run, j, e, channels, upstream, sums);
    if (j < run.size) hidden_gradient_tile<N, 4>(run, j, e, channels, upstream, sums);
    for (int k = 0; k < kSharedInputs; ++k) add_to(grad_hidden + k * run.width + e, sums[k]);
  });
}

void shared_rows(const Rows& rows, SharedMlp mlp, const float* mix, const float* features,
                 int channels, float* all_out) {
  Run run;
  for (int64_t row = rows.begin; row < rows.end; ++row) {
    float* out = all_out + row * channels;
    __builtin_memset(out, 0, channels * sizeof(float));
    for_each_run(rows.graph, row, mlp, features, channels, run, [&] {
      for_each_moment(run, channels, [=](auto lanes, int e, int c, const auto* column) {
        mix_into<lanes.count>(out + c, mix + e * channels + c, channels, column);
      });
    });
  }
}

// Runs over the transposed graph: the moments of grad_out give both grad_features and grad_mix.
void shared_gradient_rows(const Rows& rows, SharedMlp mlp, const float* mix,
                          const float* mix_by_channel, const float* features, const float* grad_out,
                          int channels, float* grad_features, float* grad_hidden, float* grad_mix) {
  Run run;
  for (int64_t row = rows.begin; row < rows.end; ++row) {
    const float* own = features + row * channels;
    float* grad_own = grad_features + row * channels;
    __builtin_memset(grad_own, 0, channels * sizeof(float));
    for_each_run(rows.graph, row, mlp, grad_out, channels, run, [&] {
      for_each_moment(run, channels, [=](auto lanes, int e, int c, const auto* column) {
        mix_into<lanes.count>(grad_own + c, mix + e * channels + c, channels, column);
        const auto f = load<lanes.count>(own + c);
        MCCLI_UNROLL for (int k = 0; k < kTileHeight; ++k) {
          add_to(grad_mix + (e + k) * channels + c, column[k] * f);
        }
      });
      const auto upstream = [=](auto lanes, int c, int e) {
        return load<lanes.count>(mix_by_channel + c * mlp.width + e) * own[c];
      };
      add_hidden_gradient(run, channels, upstream, grad_hidden);
    });
  }
}

// With only a few channels, as in a first layer, the vectors run across e instead.
MCCLI_INLINE void narrow_moments(const Run& run, int channels, float* out) {
  for_each_vector(run.width, [&](auto lanes, int e) {
    constexpr int N = lanes.count;
    for (int c = 0; c < channels; c += 4) {
      Vec<N> sums[4] = {};
      for (int j = 0; j < run.size; ++j) {
        const auto basis = load<N>(run.basis + j * run.width + e);
        MCCLI_UNROLL for (int k = 0; k < 4; ++k) sums[k] += basis * run.gathered[j][c + k];
      }
      MCCLI_UNROLL for (int lane = 0; lane < N; ++lane) {
        const Vec<4> moments{sums[0][lane], sums[1][lane], sums[2][lane], sums[3][lane]};
        float* to = out + (e + lane) * channels + c;
        run.first ? store(to, moments) : add_to(to, moments);
      }
    }
  });
}

void moment_rows(const Rows& rows, SharedMlp mlp, const float* features, int channels,
                 float* moments) {
  Run run;
  for (int64_t row = rows.begin; row < rows.end; ++row) {
    float* out = moments + row * mlp.width * channels;
    for_each_run(rows.graph, row, mlp, features, channels, run, [&] {
      if (channels == 4 && kLanes > 4) return narrow_moments(run, channels, out);
      const bool first = run.first;
      for_each_moment(run, channels, [=](auto, int e, int c, const auto* column) {
        MCCLI_UNROLL for (int k = 0; k < kTileHeight; ++k) {
          float* to = out + (e + k) * channels + c;
          first ? store(to, column[k]) : add_to(to, column[k]);
        }
      });
    });
  }
}

void moment_gradient_rows(const Rows& rows, SharedMlp mlp, const float* features, int channels,
                          const float* grad_moments, float* grad_hidden) {
  Run run;
  for (int64_t row = rows.begin; row < rows.end; ++row) {
    const float* own = grad_moments + row * channels * mlp.width;
    const auto upstream = [=](auto lanes, int c, int e) {
      return load<lanes.count>(own + c * mlp.width + e);
    };
    for_each_run(rows.graph, row, mlp, features, channels, run,
                 [&] { add_hidden_gradient(run, channels, upstream, grad_hidden); });
  }
}

}  // namespace
}  // namespace mccli
