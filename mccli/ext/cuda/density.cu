// w_j = sigma^3 / sum_k prod_d h((d_jd - d_kd) / sigma), with one warp for each receptive field
#include "cuda/cells.cuh"

namespace mccli {
namespace {

__global__ void weigh_neighbours(const float* sources, Batch<float> targets, Graph graph,
                                 float bandwidth, float* samples) {
  const int64_t row = warp_number();
  if (row >= graph.rows) return;
  const int64_t begin = graph.offsets[row], end = graph.offsets[row + 1];
  const float scale = static_cast<float>(1 / targets.radii[targets.cloud_of(row)]);
  for (int64_t edge = begin + lane(); edge < end; edge += kWarp) {
    const float* source = sources + 3 * int64_t{graph.indices[edge]};
    for (int axis = 0; axis < 3; ++axis) {
      samples[4 * edge + axis] = (targets.points[3 * row + axis] - source[axis]) * scale;
    }
    samples[4 * edge + 3] = 1.0f / (end - begin);
  }
  if (bandwidth == 0) return;
  __syncwarp();

  const float sharpness = -0.5f / (bandwidth * bandwidth);
  const float volume = 15.7496099f * bandwidth * bandwidth * bandwidth;  // (2 pi)^(3/2) sigma^3
  for (int64_t edge = begin + lane(); edge < end; edge += kWarp) {
    const float x = samples[4 * edge], y = samples[4 * edge + 1], z = samples[4 * edge + 2];
    float sum = 0;
    for (const float* other = samples + 4 * begin; other < samples + 4 * end; other += 4) {
      const float dx = other[0] - x, dy = other[1] - y, dz = other[2] - z;
      sum += expf(sharpness * (dx * dx + dy * dy + dz * dz));
    }
    samples[4 * edge + 3] = volume / sum;
  }
}

}  // namespace

void density(const Context& context, const float* sources, Clouds<float> targets,
             const double* radii, Graph graph, float bandwidth, float* samples) {
  if (graph.edges == 0) return;
  const Gpu gpu(context);
  gpu.per_warp(graph.rows, weigh_neighbours, sources, upload_batch(gpu, targets, radii), graph,
               bandwidth, samples);
}

}  // namespace mccli
