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

  // From one picture of bounded size, whose pixels are too coarse for a long or scattered cloud.
  void visible_from(Vector3 view, uint8_t* visible) const;
  // With pixels as fine as the discs, in as many tiles as the cloud touches.
  void visible_in_detail_from(Vector3 view, uint8_t* visible) const;

 private:
  struct Disc {
    Vector3 centre, normal;
    float radius, tolerance;
  };

  struct Window {
    Vector3 view;
    Frame frame;
    float zoom;
    int side;
  };

  template <class Rows, class Project>
  void look_through(const Window&, Rows, Project, uint8_t* visible) const;

  std::vector<Disc> discs_;
  Vector3 centre_;
  float reach_, pixel_, fine_pixel_;
  int side_;
};

}  // namespace mccli
