// Runs the normal network on a few dozen patches at a time, which stay in the cache throughout.
#include "cpu/instruction_sets.h"
#include "cpu/patches.h"
#include "cpu/vector3.h"

namespace mccli {
namespace {

constexpr int kBlock = 8 * kDenseRows;
constexpr int kPlaneInputs = kPatchPlanes * kPlaneValues;

void put_plane_inputs(const float* planes, float* out) {
  out = std::copy_n(planes, kPlaneInputs, out);
  for (const float* plane = planes; plane < planes + kPlaneInputs; plane += kPlaneValues) {
    for (const float tilt : {plane[0], plane[1]}) {
      *out++ = tilt / std::sqrt(std::abs(tilt) + 0.003f);
    }
  }
}

// The head gives a logit for each plane, and then a nudge.
Vector3 blend(const float* head, const float* planes, const float* frame) {
  const float highest = *std::max_element(head, head + kPatchPlanes);
  Vector3 sum;
  float odds = 0;
  for (int c = 0; c < kPatchPlanes; ++c) {
    const float own = std::exp(head[c] - highest);
    sum = sum + Vector3::at(planes + c * kPlaneValues, 0) * own;
    odds += own;
  }
  const Vector3 local = sum * (1 / odds) + Vector3::at(head + kPatchPlanes, 0) * 0.3f;
  return Vector3::at(frame, 0) * local.x + Vector3::at(frame, 1) * local.y +
         Vector3::at(frame, 2) * local.z;
}

}  // namespace

void run_patch_network(const PatchNetwork& network, const float* frames, const float* planes,
                       const int64_t* const* offsets, const float* const* samples,
                       const int64_t* rows, int64_t count, float* normals) {
  const Kernels& kernel = kernels();
  const std::vector<Dense>& layers = network.layers;
  int stride = 0;
  for (const Dense& layer : layers) stride = std::max({stride, layer.inputs, layer.outputs});
  stride = block_count(stride, kWidestVector) * kWidestVector;
  parallel_blocks(count, kBlock, [&](int64_t begin, int64_t end) {
    std::vector<float> memory(2 * kBlock * stride);
    float *own = memory.data(), *other = own + kBlock * stride;
    const int size = end - begin;
    int column = kPlaneInputs + 2 * kPatchPlanes;
    for (int s = 0; s < kPatchScales; column += layers[s++].outputs) {
      for (int i = 0; i < size; ++i) {
        const int64_t* edges = offsets[s] + rows[begin + i];
        kernel.height_moments(samples[s] + 4 * edges[0], edges[1] - edges[0], network.kernels[s],
                              own + i * stride);
      }
      kernel.dense(layers[s], own, size, other + column, stride, Ending::kPlain);
    }
    for (int i = 0; i < size; ++i) {
      put_plane_inputs(planes + rows[begin + i] * kPlaneInputs, other + i * stride);
    }
    kernel.dense(layers[kPatchScales], other, size, own, stride, Ending::kPlain);
    for (std::size_t layer = kPatchScales + 1; layer + 1 < layers.size(); layer += 2) {
      kernel.dense(layers[layer], own, size, other, stride, Ending::kRelu);
      kernel.dense(layers[layer + 1], other, size, own, stride, Ending::kAdd);
    }
    kernel.dense(layers.back(), own, size, other, stride, Ending::kPlain);
    for (int i = 0; i < size; ++i) {
      const int64_t row = rows[begin + i];
      blend(other + i * stride, planes + row * kPlaneInputs, frames + 9 * row).put(normals, row);
    }
  });
}

void average_normals(const float* known, const int32_t* neighbours, const float* distances,
                     const float* thickness, int64_t count, int k, Averaging averaging,
                     float* normals) {
  parallel_blocks(count, 256, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      const Vector3 own = Vector3::at(normals, i).unit({});
      const float per_reach = 1 / std::max(distances[i * k + k - 1], 1e-30f);
      const float by_distance = -1 / (averaging.distance * thickness[i]);
      const float by_angle = 1 / (averaging.angle * thickness[i]);
      Vector3 sum;
      for (int64_t link = i * k; link < (i + 1) * k; ++link) {
        const float span = distances[link] * per_reach;
        const float weight = std::exp(span * span * by_distance) - averaging.least_weight;
        if (weight <= 0) break;
        const Vector3 near = Vector3::at(known, neighbours[link]);
        const float cosine = near.dot(own) / near.length();
        sum = sum +
              near * std::copysign(weight * std::exp((std::abs(cosine) - 1) * by_angle), cosine);
      }
      sum.unit(own).put(normals, i);
    }
  });
}

void interpolate_normals(Anchors anchors, const float* queries, const int32_t* neighbours,
                         const float* distances, int64_t count, int k, float thickest,
                         float* normals) {
  // A patch's noise is the root of its thickness. These are the most that it explains, in those
  // units, of a normal's tilt and of a height over its distance. On a clean curved surface the
  // normals of neighbouring anchors differ by more than this, so none is interpolated.
  constexpr float kTilt = 2.25f, kHeight = 5;
  const auto interpolated = [&](int64_t i) {
    const int32_t* near = neighbours + i * k;
    const float reach = distances[i * k + k - 1];
    Vector3 sum;
    float thickness = 0;
    for (int j = 0; j < k; ++j) {
      if (anchors.thickness[near[j]] > thickest) return Vector3{};
      const Vector3 normal = Vector3::at(anchors.normals, near[j]).unit({});
      sum = sum + normal * std::copysign(1.3f - distances[i * k + j] / reach, normal.dot(sum));
      thickness += anchors.thickness[near[j]] / k;
    }
    const Vector3 mean = sum.unit({});
    const float noise = std::sqrt(thickness);
    for (int j = 0; j < k; ++j) {
      const float tilt = Vector3::at(anchors.normals, near[j]).unit({}).cross(mean).length();
      const float height = mean.dot(Vector3::at(anchors.points, near[j]) - Vector3::at(queries, i));
      if (!(tilt <= kTilt * noise && std::abs(height) <= kHeight * noise * reach)) return Vector3{};
    }
    return mean;
  };
  parallel_blocks(count, 1024, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) interpolated(i).put(normals, i);
  });
}

}  // namespace mccli
