// Whether the points around a place form a line, a sheet or a volume, and how that lies.
#pragma once

#include <cstdint>
#include <vector>

#include "cpu/brick.h"
#include "cpu/column_index.h"

namespace mccli {

class LocalShape {
 public:
  static constexpr int kValues = 7;

  // A neighbourhood is 3 x 3 x 3 voxels of the side `cell`, which are anchored at the origin.
  LocalShape(const float* points, int64_t size, float cell);

  // values [count, kValues], for points among those it was built from
  void describe(const float* points, int64_t count, float* values) const;

 private:
  // In voxels, from the middle of a brick.
  struct Moments {
    float count, sum[3], xx, yy, zz, xy, xz, yz, padding[2];
    void add(const Moments& other);
    void add(const Moments& other, float dx, float dy, float dz);
  };
  struct Fit {
    int32_t voxel[3] = {INT32_MAX, 0, 0};
    float mean[3], upward[3], shape[kValues - 2];
  };
  Brick brick_at(int32_t x, int32_t y, int32_t z) const;
  Fit fit_around(const int32_t* voxel) const;

  float cell_;
  ColumnIndex columns_, numbers_;  // of the bricks: by x and y; by z and column
  std::vector<Brick> bricks_;
  std::vector<Moments> moments_;  // of the voxels
};

}  // namespace mccli
