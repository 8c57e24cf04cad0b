// Draws a cloud as discs, to tell which points a distant viewer sees.
#pragma once

#include <vector>

#include "cpu/host_operations.h"
#include "cpu/vector3.h"

namespace mccli {

class Splats {
 public:
  // A point is hidden when it lies behind a disc by more than the local noise plus `slack` radii.
  Splats(Surface, float slack);

  void visible_from(Vector3 view, uint8_t* visible) const;

 private:
  struct Disc {
    Vector3 centre, normal;
    float radius, tolerance;
  };

  std::vector<Disc> discs_;
  Vector3 centre_;
  float reach_, pixel_;
  int side_;
};

}  // namespace mccli
