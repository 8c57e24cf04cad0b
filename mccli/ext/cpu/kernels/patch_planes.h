// Fits a patch's planes, chooses its frame, and writes the planes and the points in that frame.
#pragma once

#include "cpu/kernels/planes.h"

namespace mccli {
namespace {

// One scale of several patches. The smaller ones are filled up with points of no weight.
struct Scale {
  Triple at[kPatchLimit];
  Reals mass[kPatchLimit], weight[kPatchLimit];  // the weight falls with the distance
  Reals whole_mass;
  int size;
};

struct Candidate {
  Plane plane;
  Reals support;  // the share of the scale's weight behind the fit
};

struct Axes {
  Triple u, v, normal;

  Triple local(const Triple& world) const {
    return {u.dot(world), v.dot(world), normal.dot(world)};
  }
};

void fill(Scale& scale, const Surroundings* patches, int count, int s) {
  scale.size = 0, scale.whole_mass = Reals{};
  for (int lane = 0; lane < count; ++lane) {
    if (patches[lane].sizes[s] > scale.size) scale.size = patches[lane].sizes[s];
  }
  constexpr float kNone[4] = {};
  for (int j = 0; j < scale.size; ++j) {
    Triple p{};
    Reals mass{};
    MCCLI_UNROLL for (int lane = 0; lane < kProblems; ++lane) {
      const Surroundings& own = patches[lane < count ? lane : 0];
      const float* at = j < own.sizes[s] ? own.points[s][j] : kNone;
      p.x[lane] = at[0], p.y[lane] = at[1], p.z[lane] = at[2], mass[lane] = at[3];
    }
    scale.at[j] = p, scale.mass[j] = mass, scale.whole_mass += mass;
    scale.weight[j] = mass * positive_part(1.05 - p.squared());
  }
}

Plane fit_nearest(const Scale& scale, int count) {
  PlaneFit fit;
  for (int j = 0; j < count; ++j) fit.add(scale.at[j], scale.weight[j]);
  return solve(fit);
}

// Refits to the points within about `band` of a plane, which keeps to one side of a crease.
Candidate fit_near_plane(const Scale& scale, Triple normal, Triple centre, double band,
                         int rounds) {
  Candidate result{};
  result.plane.centre = centre, result.plane.normal = normal;
  for (int round = 0; round < rounds; ++round) {
    const Triple across = result.plane.normal * all(1 / band);
    const Reals level = across.dot(result.plane.centre);
    PlaneFit fit;
    Reals whole = all(1e-20);
    for (int j = 0; j < scale.size; ++j) {
      const Reals miss = across.dot(scale.at[j]) - level, doubt = 1 + miss * miss;
      fit.add(scale.at[j], scale.weight[j] / (doubt * doubt));
      whole += scale.weight[j];
    }
    result = {solve(fit), fit.mass / whole};
  }
  return result;
}

// Of the planes through the query and two near points, those that most points lie on or near.
void best_planes(const Scale& scale, double tight, double loose, Triple& on, Triple& near) {
  const int last = scale.size < 11 ? scale.size : 11;
  Reals best_on = all(-1), best_near = all(-1);
  for (int a = 1; a < last; ++a) {
    for (int b = a + 1; b < last && b < a + 4; ++b) {
      const Triple cross = scale.at[a].cross(scale.at[b]), normal = cross.unit(Triple{});
      Reals on_score{}, near_score{};
      for (int j = 0; j < scale.size; ++j) {
        const Reals height = magnitude(normal.dot(scale.at[j])), weight = scale.weight[j] + 0.2;
        on_score += weight * positive_part(1 - height * (1 / tight));
        near_score += weight * positive_part(1 - height * (1 / loose));
      }
      const Mask is_plane = cross.squared() >= 1e-6;
      const Mask more_on = is_plane & (on_score > best_on);
      const Mask more_near = is_plane & (near_score > best_near);
      best_on = more_on ? on_score : best_on, on = normal.where(more_on, on);
      best_near = more_near ? near_score : best_near, near = normal.where(more_near, near);
    }
  }
}

// The flattest scale gives the normal. Its sign and the tangents follow how the surface bends, so
// that like neighbourhoods look alike however the cloud is turned.
Axes choose_axes(const Candidate* candidates) {
  Triple normal{}, lean{};
  Reals least = all(1e300);
  for (int s = 0; s < kPatchScales; ++s) {
    const Reals* variances = candidates[s].plane.variances;
    // High for a thick patch, and for a single scan line.
    const Reals unflatness = (variances[0] + 0.01 * variances[2] + 1e-12) / (variances[1] + 1e-13);
    normal = candidates[s].plane.normal.where(unflatness < least, normal);
    least = unflatness < least ? unflatness : least;
  }
  const Reals bend = normal.dot(candidates[1].plane.centre + candidates[2].plane.centre);
  normal = normal * (bend > 0 ? all(-1) : all(1));
  for (int c = 0; c < kPatchPlanes; ++c) {
    const Triple& own = candidates[c].plane.normal;
    const Reals along = own.dot(normal);
    lean = lean + (own - normal * along) * (c == 2 || c == 3 ? -along : along);
  }
  const Triple v =
      normal.cross(lean).unit(Triple{}).where(lean.squared() > 1e-10, normal.perpendicular());
  return {v.cross(normal), v, normal};
}

// Heights matter long before they near the radius.
MCCLI_INLINE Reals stretched(Reals height) { return height / root(magnitude(height) + 0.03); }

void put_plane(const Candidate& candidate, const Axes& axes, int count, float* first) {
  const Plane& plane = candidate.plane;
  const Triple normal = axes.local(plane.normal), centre = axes.local(plane.centre);
  const Reals sign = normal.z < 0 ? all(-1) : all(1);
  const Triple facing = normal * sign;
  const Triple place{3 * centre.x, 3 * centre.y,
                     2 * stretched(sign * plane.normal.dot(plane.centre))};
  const Reals roundness = plane.variances[1] / (plane.variances[2] + 1e-12);
  for (int lane = 0; lane < count; ++lane) {
    float* out = first + lane * kPatchPlanes * kPlaneValues;
    facing.put(lane, out);
    place.put(lane, out + 3);
    out[6] = 0.25f * __builtin_logf(plane.variances[0][lane] + 1e-6) + 2;
    out[7] = roundness[lane];
    out[8] = 2 * candidate.support[lane];
  }
}

void turn_points(const Scale& scale, const Axes& axes, Surroundings* patches, int count, int s) {
  const Reals per_mass = 1 / (scale.whole_mass + 1e-300);
  for (int j = 0; j < scale.size; ++j) {
    Triple p = axes.local(scale.at[j]);
    p.z = stretched(p.z);
    const Reals share = scale.mass[j] * per_mass;
    MCCLI_UNROLL for (int lane = 0; lane < kProblems; ++lane) {
      if (lane >= count) break;
      p.put(lane, patches[lane].points[s][j]);
      patches[lane].points[s][j][3] = share[lane];
    }
  }
}

void describe_together(Surroundings* patches, int count, float* frames, float* planes) {
  Scale scales[kPatchScales];
  Candidate fits[kPatchPlanes];
  for (int s = 0; s < kPatchScales; ++s) {
    fill(scales[s], patches, count, s);
    fits[s] = {fit_nearest(scales[s], scales[s].size), Reals{}};
    const Reals share = (1 + scales[s].whole_mass) / double(kPatchNeighbours << 2 * s);
    for (int lane = 0; lane < count; ++lane) {
      fits[s].support[lane] = 0.3f * __builtin_logf(share[lane]);  // 0 on a surface
    }
  }
  Triple on = fits[0].plane.normal, near = on;
  best_planes(scales[0], 0.02, 0.2, on, near);
  const int few = scales[0].size < 7 ? scales[0].size : 7;
  fits[4] = {fit_nearest(scales[0], few), root(scales[0].at[few - 1].squared())};
  fits[5] = fit_near_plane(scales[0], on, Triple{}, 0.02, 1);
  fits[6] = fit_near_plane(scales[0], near, Triple{}, 0.25, 2);
  fits[7] =
      fit_near_plane(scales[1], fits[6].plane.normal, fits[6].plane.centre * all(0.5), 0.2, 2);

  const Axes axes = choose_axes(fits);
  for (int lane = 0; lane < count; ++lane) {
    axes.u.put(lane, frames + 9 * lane);
    axes.v.put(lane, frames + 9 * lane + 3);
    axes.normal.put(lane, frames + 9 * lane + 6);
  }
  for (int c = 0; c < kPatchPlanes; ++c) put_plane(fits[c], axes, count, planes + c * kPlaneValues);
  for (int s = 0; s < kPatchScales; ++s) turn_points(scales[s], axes, patches, count, s);
}

void describe_patch_rows(Surroundings* patches, int count, float* frames, float* planes) {
  for (int first = 0; first < count; first += kProblems) {
    describe_together(patches + first, count - first < kProblems ? count - first : kProblems,
                      frames + 9 * first, planes + first * kPatchPlanes * kPlaneValues);
  }
}

}  // namespace
}  // namespace mccli
