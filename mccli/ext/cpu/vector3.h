// Vectors in space, and the principal axes of a set of them.
#pragma once

#include <algorithm>
#include <cmath>

#include "common/operations.h"

namespace mccli {

struct Vector3 {
  float x = 0, y = 0, z = 0;

  static Vector3 at(const float* rows, int64_t row) {
    return {rows[3 * row], rows[3 * row + 1], rows[3 * row + 2]};
  }
  void put(float* rows, int64_t row) const {
    rows[3 * row] = x;
    rows[3 * row + 1] = y;
    rows[3 * row + 2] = z;
  }
  Vector3 operator+(Vector3 b) const { return {x + b.x, y + b.y, z + b.z}; }
  Vector3 operator-(Vector3 b) const { return {x - b.x, y - b.y, z - b.z}; }
  Vector3 operator*(float scale) const { return {x * scale, y * scale, z * scale}; }
  float dot(Vector3 b) const { return x * b.x + y * b.y + z * b.z; }
  Vector3 cross(Vector3 b) const {
    return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x};
  }
  float length() const { return std::sqrt(dot(*this)); }

  Vector3 unit(Vector3 fallback) const {
    const float size = length();
    return size > 1e-18f && std::isfinite(size) ? *this * (1 / size) : fallback;
  }

  Vector3 perpendicular() const {
    return cross(std::abs(x) < 0.6f ? Vector3{1, 0, 0} : Vector3{0, 1, 0}).unit({0, 0, 1});
  }
};

// Three perpendicular unit vectors.
struct Frame {
  Vector3 u, v, normal;

  static Frame around(Vector3 normal) {
    const Vector3 u = normal.perpendicular();
    return {u, normal.cross(u), normal};
  }
  Vector3 local(Vector3 world) const { return {u.dot(world), v.dot(world), normal.dot(world)}; }
};

struct Plane {
  Vector3 centre, normal;
  float variances[3];  // along the principal axes, the normal's first
};

// Accumulates weighted points for a least-squares plane. Give it offsets from a point nearby.
class PlaneFit {
 public:
  void add(Vector3 p, double weight = 1) {
    const double x = p.x * weight, y = p.y * weight, z = p.z * weight;
    mass_ += weight, x_ += x, y_ += y, z_ += z;
    xx_ += x * p.x, xy_ += x * p.y, xz_ += x * p.z;
    yy_ += y * p.y, yz_ += y * p.z, zz_ += z * p.z;
  }

  Plane solve() const {
    const double per = mass_ > 0 ? 1 / mass_ : 0, x = x_ * per, y = y_ * per, z = z_ * per;
    Plane plane{{float(x), float(y), float(z)}, {0, 0, 1}, {0, 0, 0}};
    const double trace = (xx_ + yy_ + zz_) * per - x * x - y * y - z * z;
    if (!(trace > 0) || !std::isfinite(trace)) return plane;

    // The covariance over its trace, whose eigenvalues solve t^3 - t^2 + minors t - det = 0.
    const double s = 1 / trace;
    double a = (xx_ * per - x * x) * s, b = (yy_ * per - y * y) * s, c = 1 - a - b;
    const double d = (xy_ * per - x * y) * s, e = (xz_ * per - x * z) * s,
                 f = (yz_ * per - y * z) * s;
    const double minors = a * b + a * c + b * c - d * d - e * e - f * f;
    const double det = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e);
    double least = 0;  // Newton's method climbs to the smallest root without overshooting
    for (int step = 0; step < 24; ++step) {
      const double slope = (3 * least - 2) * least + minors;
      if (slope < 1e-12) break;
      const double move = (det - ((least - 1) * least + minors) * least) / slope;
      least += move;
      if (move < 1e-7) break;
    }
    const double half = (1 - least) / 2;
    const double gap = std::sqrt(std::max(0.0, half * half - minors + least * (1 - least)));
    plane.variances[0] = std::max(0.0, least) * trace;
    plane.variances[1] = std::max(0.0, half - gap) * trace;
    plane.variances[2] = (half + gap) * trace;

    a -= least, b -= least, c -= least;
    const Vector3 rows[3] = {{float(a), float(d), float(e)},
                             {float(d), float(b), float(f)},
                             {float(e), float(f), float(c)}};
    Vector3 across, along;
    for (int i = 0; i < 3; ++i) {
      const Vector3 product = rows[i].cross(rows[(i + 1) % 3]);
      if (product.dot(product) > across.dot(across)) across = product;
      if (rows[i].dot(rows[i]) > along.dot(along)) along = rows[i];
    }
    const bool is_line = across.length() < 1e-6f;
    plane.normal = is_line ? along.unit({1, 0, 0}).perpendicular() : across.unit({0, 0, 1});
    return plane;
  }

 private:
  double mass_ = 0, x_ = 0, y_ = 0, z_ = 0, xx_ = 0, xy_ = 0, xz_ = 0, yy_ = 0, yz_ = 0, zz_ = 0;
};

}  // namespace mccli
