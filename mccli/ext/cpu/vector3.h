// Vectors in space.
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

}  // namespace mccli
