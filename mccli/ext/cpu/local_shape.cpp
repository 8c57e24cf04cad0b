// With C the covariance of a neighbourhood, A its adjugate, and l1 >= l2 >= l3 its eigenvalues:
//   width      2 sqrt(tr A) / tr C      0 for a line, 1 for a sheet
//   thickness  sqrt(det C / tr A)       about sqrt(l3)
//   upright    sqrt(C_zz / tr C)        1 for a pole
//   level      A_zz / tr A              the square of a sheet's normal's z
// These need no eigenvectors, and so change smoothly with the points.
#include "cpu/local_shape.h"

#include <cmath>
#include <utility>

#include "cpu/buffer.h"
#include "cpu/parallel.h"

namespace mccli {

void LocalShape::Moments::add(const Moments& other) {
  count += other.count, sum[0] += other.sum[0], sum[1] += other.sum[1], sum[2] += other.sum[2];
  xx += other.xx, yy += other.yy, zz += other.zz, xy += other.xy;
  xz += other.xz, yz += other.yz, padding[0] += other.padding[0], padding[1] += other.padding[1];
}

void LocalShape::Moments::add(const Moments& other, float dx, float dy, float dz) {
  const float x = other.sum[0] + other.count * dx, y = other.sum[1] + other.count * dy;
  const float z = other.sum[2] + other.count * dz;
  count += other.count, sum[0] += x, sum[1] += y, sum[2] += z;
  xx += other.xx + dx * (other.sum[0] + x);
  yy += other.yy + dy * (other.sum[1] + y);
  zz += other.zz + dz * (other.sum[2] + z);
  xy += other.xy + dx * other.sum[1] + dy * x;
  xz += other.xz + dx * other.sum[2] + dz * x;
  yz += other.yz + dy * other.sum[2] + dz * y;
}

namespace {

constexpr int kMiddle = Brick::kSide / 2;

struct Place {
  int32_t voxel[3];
  float within[3];

  Place(const float* point, float cell) {
    for (int axis = 0; axis < 3; ++axis) {
      voxel[axis] = cell_of(point[axis], cell);
      within[axis] = std::clamp(point[axis] / cell - voxel[axis], 0.0f, 1.0f);
    }
  }
};

}  // namespace

LocalShape::LocalShape(const float* points, int64_t size, float cell) : cell_(cell) {
  Buffer<int32_t> brick_of(size);
  int32_t latest[3] = {INT32_MAX, 0, 0}, number = 0;  // neighbouring rows mostly share a brick
  for (int64_t row = 0; row < size; ++row) {
    const Place at(points + 3 * row, cell);
    const int32_t x = at.voxel[0] >> Brick::kAxisBits, y = at.voxel[1] >> Brick::kAxisBits;
    const int32_t z = at.voxel[2] >> Brick::kAxisBits;
    if ((x != latest[0]) | (y != latest[1]) | (z != latest[2])) {
      latest[0] = x, latest[1] = y, latest[2] = z;
      number = numbers_.insert(z, columns_.insert(x, y));
      if (std::size_t(number) == bricks_.size()) bricks_.emplace_back();
    }
    brick_of[row] = number;
    bricks_[number].occupied |= uint64_t{1} << Brick::bit_of(at.voxel);
  }
  int32_t voxels = 0;
  for (Brick& brick : bricks_)
    brick.first = std::exchange(voxels, voxels + count_bits(brick.occupied));
  moments_.resize(voxels);
  for (int64_t row = 0; row < size; ++row) {
    const Place at(points + 3 * row, cell);
    const auto along = [&](int axis) {
      return (at.voxel[axis] & (Brick::kSide - 1)) - kMiddle + at.within[axis];
    };
    const float x = along(0), y = along(1), z = along(2);
    moments_[bricks_[brick_of[row]].number(Brick::bit_of(at.voxel))].add(
        {1, {x, y, z}, x * x, y * y, z * z, x * y, x * z, y * z});
  }
}

Brick LocalShape::brick_at(int32_t x, int32_t y, int32_t z) const {
  const int32_t number = numbers_.find(z, columns_.find(x, y));
  return number == ColumnIndex::kAbsent ? Brick() : bricks_[number];
}

LocalShape::Fit LocalShape::fit_around(const int32_t* voxel) const {
  Moments all = {};  // from the voxel's lowest corner
  const int32_t low[3] = {voxel[0] - 1, voxel[1] - 1, voxel[2] - 1};
  const int32_t high[3] = {voxel[0] + 1, voxel[1] + 1, voxel[2] + 1};
  for_each_brick(low, high, [&](int32_t x, int32_t y, int32_t z, uint64_t cells) {
    Moments part = {};
    brick_at(x, y, z).for_each(cells, [&](int32_t number) { part.add(moments_[number]); });
    all.add(part, x * Brick::kSide + kMiddle - voxel[0], y * Brick::kSide + kMiddle - voxel[1],
            z * Brick::kSide + kMiddle - voxel[2]);
  });
  constexpr double kBlur = 1e-4;  // keeps C definite, whatever the rounding
  const double unit = 1 / std::max<double>(all.count, 1);
  const double x = all.sum[0] * unit, y = all.sum[1] * unit, z = all.sum[2] * unit;
  const double xx = all.xx * unit - x * x + kBlur, xy = all.xy * unit - x * y;
  const double yy = all.yy * unit - y * y + kBlur, xz = all.xz * unit - x * z;
  const double zz = all.zz * unit - z * z + kBlur, yz = all.yz * unit - y * z;
  const double row[3] = {xy * yz - xz * yy, xy * xz - xx * yz, xx * yy - xy * xy};  // A's last
  const double trace = xx + yy + zz;
  const double minors = std::max(row[2] + (xx + yy) * zz - xz * xz - yz * yz, kBlur * kBlur);
  const double determinant = xz * row[0] + yz * row[1] + zz * row[2];
  const float thickness = std::sqrt(std::max(determinant / minors, 0.0));
  return {{voxel[0], voxel[1], voxel[2]},
          {float(x), float(y), float(z)},
          {float(row[0] / minors), float(row[1] / minors), float(row[2] / minors)},
          {float(4 * std::sqrt(minors) / trace - 1.5), 3 * thickness / (thickness + 0.12f) - 1.5f,
           float(2.5 * std::sqrt(std::max(zz / trace, 0.0)) - 1), float(2 * row[2] / minors - 1),
           float(2 * std::sqrt(unit))}};
}

void LocalShape::describe(const float* points, int64_t count, float* values) const {
  parallel_blocks(count, 4096, [&](int64_t begin, int64_t end) {
    std::vector<Fit> recent(512);  // neighbouring rows mostly share their voxels
    for (int64_t row = begin; row < end; ++row) {
      const Place at(points + 3 * row, cell_);
      Fit& fit = recent[(at.voxel[0] & 7) | (at.voxel[1] & 7) << 3 | (at.voxel[2] & 7) << 6];
      if (!std::equal(at.voxel, at.voxel + 3, fit.voxel)) fit = fit_around(at.voxel);
      float above = 0;
      for (int axis = 0; axis < 3; ++axis) {
        above += fit.upward[axis] * (at.within[axis] - fit.mean[axis]);
      }
      float* out = std::copy_n(fit.shape, kValues - 2, values + row * kValues);
      out[0] = 2 * above / (std::abs(above) + 0.2f);
      out[1] = at.within[2] - fit.mean[2];
    }
  });
}

}  // namespace mccli
