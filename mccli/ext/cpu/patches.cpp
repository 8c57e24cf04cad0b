#include "cpu/patches.h"

#include <cstring>

#include "cpu/vector3.h"

namespace mccli {
namespace {

constexpr float kRadiiAcross = 3.3f;  // a scale's radius, in Poisson radii of its level

// Neighbours of the query, as offsets in units of the scale's radius.
struct Scale {
  float x[kPatchLimit], y[kPatchLimit], z[kPatchLimit], weight[kPatchLimit];
  int size = 0;

  Vector3 at(int j) const { return {x[j], y[j], z[j]}; }
  void add(Vector3 offset, float mass) {
    x[size] = offset.x, y[size] = offset.y, z[size] = offset.z;
    weight[size++] = mass;
  }
};

struct Candidate {
  Plane plane;
  float support;  // the share of the scale's weight behind the fit
};

float falloff(float squared) { return std::max(0.0f, 1.05f - squared); }
float bell(float x) { return 1 / ((1 + x * x) * (1 + x * x)); }

Candidate fit_nearest(const Scale& scale, int count) {
  PlaneFit fit;
  count = std::min(count, scale.size);
  for (int j = 0; j < count; ++j)
    fit.add(scale.at(j), scale.weight[j] * falloff(scale.at(j).dot(scale.at(j))));
  return {fit.solve(), count ? scale.at(count - 1).length() : 0};
}

// Refits to the points within about `band` of a plane, which keeps to one side of a crease.
Candidate fit_near_plane(const Scale& scale, Vector3 normal, Vector3 centre, float band,
                         int rounds) {
  Candidate result{{centre, normal, {}}, 0};
  for (int round = 0; round < rounds; ++round) {
    PlaneFit fit;
    float kept = 0, all = 1e-20f;
    for (int j = 0; j < scale.size; ++j) {
      const Vector3 p = scale.at(j);
      const float near = scale.weight[j] * falloff(p.dot(p));
      const float weight = near * bell(result.plane.normal.dot(p - result.plane.centre) / band);
      fit.add(p, weight);
      kept += weight, all += near;
    }
    result = {fit.solve(), kept / all};
  }
  return result;
}

// Of the planes through the query and two near points, those that most points lie on or near.
void best_planes(const Scale& scale, float tight, float loose, Vector3* on, Vector3* near) {
  const int last = std::min(scale.size, 11);
  float best_on = -1, best_near = -1, weights[kPatchNeighbours] = {};
  float x[kPatchNeighbours] = {}, y[kPatchNeighbours] = {}, z[kPatchNeighbours] = {};
  for (int j = 0; j < scale.size; ++j) {
    x[j] = scale.x[j], y[j] = scale.y[j], z[j] = scale.z[j];
    weights[j] = falloff(scale.at(j).dot(scale.at(j))) + 0.2f;
  }
  for (int a = 1; a < last; ++a) {
    for (int b = a + 1; b < std::min(last, a + 4); ++b) {
      const Vector3 cross = scale.at(a).cross(scale.at(b));
      if (cross.dot(cross) < 1e-6f) continue;
      const Vector3 n = cross.unit({});
      float on_score = 0, near_score = 0;
#pragma omp simd reduction(+ : on_score, near_score)
      for (int j = 0; j < kPatchNeighbours; ++j) {
        const float height = std::abs(n.x * x[j] + n.y * y[j] + n.z * z[j]);
        const float on_share = 1 - height * (1 / tight), near_share = 1 - height * (1 / loose);
        on_score += weights[j] * (on_share > 0 ? on_share : 0);
        near_score += weights[j] * (near_share > 0 ? near_share : 0);
      }
      if (on_score > best_on) best_on = on_score, *on = n;
      if (near_score > best_near) best_near = near_score, *near = n;
    }
  }
}

void gather(const std::vector<MassLevel>& levels, const float* query, Scale* scales) {
  const Vector3 origin = Vector3::at(query, 0);
  const KdTree& input = *levels[0].tree;
  const int count = std::min<int64_t>(kPatchNeighbours, input.size());
  int32_t places[kPatchLimit];
  float squared[kPatchNeighbours];
  input.nearest(query, count, places, squared);
  float radius = std::max(std::sqrt(squared[count - 1]), 1e-12f);
  for (int j = 0; j < count; ++j) {
    scales[0].add((Vector3::at(input.entries()[places[j]].position, 0) - origin) * (1 / radius), 1);
  }
  std::size_t level = 0;
  for (int s = 1; s < kPatchScales; ++s) {
    radius *= 2;
    while (level + 1 < levels.size() && levels[level + 1].radius * kRadiiAcross < radius * M_SQRT2)
      ++level;
    int found;
    while ((found = levels[level].tree->within(query, radius, kPatchLimit, places)) ==
               kPatchLimit &&
           level + 1 < levels.size()) {
      ++level;
    }
    for (int j = 0; j < found; ++j) {
      const KdTree::Entry& entry = levels[level].tree->entries()[places[j]];
      scales[s].add((Vector3::at(entry.position, 0) - origin) * (1 / radius),
                    levels[level].masses[entry.row]);
    }
  }
}

// Low for a flat patch; high for a thick one, and for a single scan line.
float unflatness(const Plane& plane) {
  return (plane.variances[0] + 0.01f * plane.variances[2] + 1e-12f) / (plane.variances[1] + 1e-13f);
}

// The flattest scale gives the normal. Its sign and the tangents follow how the surface bends, so
// that like neighbourhoods look alike however the cloud is turned.
Frame choose_frame(const Candidate* candidates) {
  const Candidate* flattest =
      std::min_element(candidates, candidates + kPatchScales,
                       [](auto& a, auto& b) { return unflatness(a.plane) < unflatness(b.plane); });
  Vector3 normal = flattest->plane.normal, lean;
  if (normal.dot(candidates[1].plane.centre + candidates[2].plane.centre) > 0) normal = normal * -1;
  for (int c = 0; c < kPatchPlanes; ++c) {
    const float along = candidates[c].plane.normal.dot(normal);
    lean =
        lean + (candidates[c].plane.normal - normal * along) * (c == 2 || c == 3 ? -along : along);
  }
  const Vector3 v = lean.length() > 1e-5f ? normal.cross(lean).unit({}) : normal.perpendicular();
  return {v.cross(normal), v, normal};
}

// Heights matter long before they near the radius.
float stretched(float height) { return height / std::sqrt(std::abs(height) + 0.03f); }

void put_plane(const Candidate& candidate, const Frame& frame, float* out) {
  const Plane& plane = candidate.plane;
  const Vector3 normal = frame.local(plane.normal);
  const float sign = normal.z < 0 ? -1 : 1;
  const Vector3 centre = frame.local(plane.centre);
  (normal * sign).put(out, 0);
  Vector3{3 * centre.x, 3 * centre.y, 2 * stretched(sign * plane.normal.dot(plane.centre))}.put(out,
                                                                                                1);
  out[6] = 0.25f * std::log(plane.variances[0] + 1e-6f) + 2;
  out[7] = plane.variances[1] / (plane.variances[2] + 1e-12f);
  out[8] = 2 * candidate.support;
}

int put_samples(const Scale& scale, const Frame& frame, float* out) {
  float mass = 0;
  for (int j = 0; j < scale.size; ++j) mass += scale.weight[j];
  for (int j = 0; j < scale.size; ++j) {
    const Vector3 p = frame.local(scale.at(j));
    Vector3{p.x, p.y, stretched(p.z)}.put(out + 4 * j, 0);
    out[4 * j + 3] = scale.weight[j] / mass;
  }
  return scale.size;
}

}  // namespace

void describe_patches(const std::vector<MassLevel>& levels, const float* queries, int64_t count,
                      Patches out) {
  const auto slot = [&](int scale, int64_t edge) {
    return out.samples + 4 * (scale * count * kPatchLimit + edge);
  };
  parallel_blocks(count, 64, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      Scale scales[kPatchScales];
      gather(levels, queries + 3 * i, scales);
      Candidate planes[kPatchPlanes];
      for (int s = 0; s < kPatchScales; ++s) {
        planes[s] = fit_nearest(scales[s], kPatchLimit);
        float mass = 1;
        for (int j = 0; j < scales[s].size; ++j) mass += scales[s].weight[j];
        planes[s].support = 0.3f * std::log(mass / (kPatchNeighbours << 2 * s));  // 0 on a surface
      }
      Vector3 on = planes[0].plane.normal, near = on;
      best_planes(scales[0], 0.02f, 0.2f, &on, &near);
      planes[4] = fit_nearest(scales[0], 7);
      planes[5] = fit_near_plane(scales[0], on, {}, 0.02f, 1);
      planes[6] = fit_near_plane(scales[0], near, {}, 0.25f, 2);
      planes[7] =
          fit_near_plane(scales[1], planes[6].plane.normal, planes[6].plane.centre * 0.5f, 0.2f, 2);

      const Frame frame = choose_frame(planes);
      frame.u.put(out.frames, 3 * i);
      frame.v.put(out.frames, 3 * i + 1);
      frame.normal.put(out.frames, 3 * i + 2);
      for (int c = 0; c < kPatchPlanes; ++c) {
        put_plane(planes[c], frame, out.planes + (i * kPatchPlanes + c) * kPlaneValues);
      }
      for (int s = 0; s < kPatchScales; ++s) {
        out.offsets[s * (count + 1) + i + 1] =
            put_samples(scales[s], frame, slot(s, i * kPatchLimit));
      }
    }
  });
  parallel_tasks(kPatchScales, [&](int64_t s) {
    int64_t* offsets = out.offsets + s * (count + 1);
    offsets[0] = 0;
    for (int64_t i = 0; i < count; ++i) {
      std::memmove(slot(s, offsets[i]), slot(s, i * kPatchLimit),
                   offsets[i + 1] * 4 * sizeof(float));
      offsets[i + 1] += offsets[i];
    }
  });
}

}  // namespace mccli
