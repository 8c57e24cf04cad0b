// Least-squares planes: the normal is the eigenvector of the covariance's least eigenvalue.
#pragma once

#include "cpu/kernels/lanes.h"

namespace mccli {
namespace {

struct Plane {
  Triple centre, normal;
  Reals variances[3];  // along the principal axes, the normal's first
};

// The least root of t^3 - t^2 + minors t - det. Newton's method climbs to it without overshooting.
MCCLI_INLINE Reals least_root(Reals minors, Reals det) {
  Reals least{};
  Mask goes_on = least == 0;
  for (int step = 0; step < 24 && any(goes_on); ++step) {
    const Reals slope = (3 * least - 2) * least + minors;
    goes_on &= slope >= 1e-12;
    const Reals move = (det - ((least - 1) * least + minors) * least) / slope;
    least = goes_on ? least + move : least;
    goes_on &= move >= 1e-7;
  }
  return least;
}

// Of a symmetric matrix that has rank 2, or for points on a line rank 1.
MCCLI_INLINE Triple null_vector(const Triple* rows) {
  Triple across{}, along{};
  MCCLI_UNROLL for (int i = 0; i < 3; ++i) {
    const Triple product = rows[i].cross(rows[(i + 1) % 3]);
    across = product.where(product.squared() > across.squared(), across);
    along = rows[i].where(rows[i].squared() > along.squared(), along);
  }
  const Mask is_line = across.squared() < 1e-12;
  const Triple normal = across.unit(Triple{});
  return any(is_line) ? along.unit(Triple::axis(0)).perpendicular().where(is_line, normal) : normal;
}

// Give it offsets from a point nearby.
struct PlaneFit {
  Reals mass{}, xy{}, xz{}, yz{};
  Triple sums{}, squares{};

  MCCLI_INLINE void add(const Triple& p, Reals weight) {
    const Triple w = p * weight;
    mass += weight, sums = sums + w, squares = squares + Triple{w.x * p.x, w.y * p.y, w.z * p.z};
    xy += w.x * p.y, xz += w.x * p.z, yz += w.y * p.z;
  }
};

Plane solve(const PlaneFit fit) {
  const Reals per = fit.mass > 0 ? 1 / fit.mass : Reals{};
  const Triple mean = fit.sums * per, squares = fit.squares * per;
  Reals trace = squares.x + squares.y + squares.z - mean.squared();
  const Mask has_size = (trace > 0) & (trace < 1e300);
  trace = has_size ? trace : Reals{};

  const Reals s = has_size ? 1 / trace : Reals{};
  const Reals a = (squares.x - mean.x * mean.x) * s, b = (squares.y - mean.y * mean.y) * s;
  const Reals c = 1 - a - b, d = (fit.xy * per - mean.x * mean.y) * s;
  const Reals e = (fit.xz * per - mean.x * mean.z) * s, f = (fit.yz * per - mean.y * mean.z) * s;
  const Reals minors = a * b + a * c + b * c - d * d - e * e - f * f;
  const Reals det = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e);
  const Reals least = least_root(minors, det), half = (1 - least) / 2;
  const Reals gap = root(positive_part(half * half - minors + least * (1 - least)));
  const Triple rows[3] = {{a - least, d, e}, {d, b - least, f}, {e, f, c - least}};
  return {mean,
          null_vector(rows).where(has_size, Triple::axis(2)),
          {positive_part(least) * trace, positive_part(half - gap) * trace, (half + gap) * trace}};
}

// About the squared error of the slope. Points along one scan line lie in a plane too: that of the
// line and its noise.
MCCLI_INLINE Reals doubt_of(const Plane& plane) {
  const Reals* variances = plane.variances;
  const Reals narrowness = positive_part(0.08 * variances[2] - variances[1]);
  return (variances[0] + narrowness + 1e-7 * variances[2] + 1e-30) /
         (variances[1] - variances[0] + 1e-7 * variances[2] + 1e-33);
}

void fit_plane_rows(const float* points, const int32_t* neighbours, int64_t rows, int k,
                    const FitSize* sizes, int count, float* normals, float* doubts) {
  for (int64_t first = 0; first < rows; first += kProblems) {
    const auto neighbour = [&](int j) {
      Triple p{};
      MCCLI_UNROLL for (int lane = 0; lane < kProblems; ++lane) {
        const int64_t row = first + lane < rows ? first + lane : first;
        const float* at = points + 3 * int64_t{neighbours[row * k + j]};
        p.x[lane] = at[0], p.y[lane] = at[1], p.z[lane] = at[2];
      }
      return p;
    };
    const Triple origin = neighbour(0);
    PlaneFit fit;
    Triple normal{};
    Reals least{};
    for (int size = 0, j = 0; size < count; ++size) {
      for (; j < sizes[size].points; ++j) fit.add(neighbour(j) - origin, all(1));
      const Plane plane = solve(fit);
      const Reals doubt = doubt_of(plane) * double{sizes[size].doubt};
      normal = size ? plane.normal.where(doubt < least, normal) : plane.normal;
      least = size ? (doubt < least ? doubt : least) : doubt;
    }
    for (int lane = 0; lane < kProblems && first + lane < rows; ++lane) {
      normal.put(lane, normals + 3 * (first + lane));
      if (doubts) doubts[first + lane] = least[lane];
    }
  }
}

}  // namespace
}  // namespace mccli
