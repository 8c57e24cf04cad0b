// Tells the side of a surface on which its scanner stood, indoors: the side with more room.
//
// Short of a wall's far side there is a slab, the inside of a cupboard, or nothing at all. So rays
// from a point run farther on its scanned side, if those that leave the cloud count for little.
#include "cpu/free_space.h"

#include "cpu/parallel.h"

namespace mccli {
namespace {

constexpr int kRays = 4;             // on each side
constexpr float kCellsAcross = 250;  // the square root of the surface's area, at most
constexpr double kMostCells = 1 << 26;
constexpr float kHeadStart = 1.9f;  // in cells, to clear the point's own surface
constexpr int kLongestRay = 96;
// What a ray that meets nothing counts for. Many rooms are scanned without their ceiling.
constexpr float kThroughTheTop = 0.8f, kThroughTheSides = 0.15f;

float quantile(std::vector<float> values, double share) {
  const auto place = values.begin() + int64_t(share * (values.size() - 1));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

class Occupancy {
 public:
  explicit Occupancy(const Surface& surface) {
    std::vector<float> values(surface.size);
    for (int64_t i = 0; i < surface.size; ++i) {
      const int32_t farthest = surface.neighbours[(i + 1) * surface.k - 1];
      values[i] = (Vector3::at(surface.points, farthest) - Vector3::at(surface.points, i)).length();
    }
    const float reach = quantile(values, 0.6);
    const float area = 3.14f * reach * reach * surface.size / surface.k;
    cell_ = std::max({0.6f * reach, std::sqrt(area) / kCellsAcross, 1e-12f});
    float low[3], sides[3];
    for (int axis = 0; axis < 3; ++axis) {
      for (int64_t i = 0; i < surface.size; ++i) values[i] = surface.points[3 * i + axis];
      // What was seen through a window must not widen the box: the open air would pass for a room.
      low[axis] = quantile(values, 0.01);
      sides[axis] = quantile(values, 0.99) - low[axis];
    }
    const auto count = [&](int axis) { return double{sides[axis]} / cell_ + 3; };
    while (count(0) * count(1) * count(2) > kMostCells) cell_ *= 1.25f;
    for (int axis = 0; axis < 3; ++axis) sides_[axis] = count(axis);
    low_ = Vector3::at(low, 0) - Vector3{cell_, cell_, cell_};
    filled_.resize(sides_[0] * sides_[1] * sides_[2]);
    for (int64_t i = 0; i < surface.size; ++i) fill_around(surface, i);
  }

  // The square root of a ray's length, so that one long ray does not decide.
  float room_along(Vector3 point, Vector3 normal, Vector3 direction) const {
    Vector3 at = in_cells(point) + normal * kHeadStart;
    int steps = 0;
    for (; steps < kLongestRay; ++steps, at = at + direction) {
      const int64_t cell = cell_at(at);
      if (cell < 0)
        return std::sqrt(float(steps)) * (at.z >= sides_[2] ? kThroughTheTop : kThroughTheSides);
      if (filled_[cell]) break;
    }
    return std::sqrt(float(steps));
  }

 private:
  Vector3 in_cells(Vector3 point) const { return (point - low_) * (1 / cell_); }

  int64_t cell_at(Vector3 at) const {
    const bool inside = at.x >= 0 && at.y >= 0 && at.z >= 0 && at.x < sides_[0] &&
                        at.y < sides_[1] && at.z < sides_[2];
    return inside ? (int64_t(at.z) * sides_[1] + int64_t(at.y)) * sides_[0] + int64_t(at.x) : -1;
  }

  // The point's cell, and those on the way to its neighbours, so that sparse walls do not leak.
  void fill_around(const Surface& surface, int64_t i) {
    const Vector3 from = in_cells(Vector3::at(surface.points, i));
    for (int j = 0; j < surface.k; ++j) {
      const Vector3 link =
          in_cells(Vector3::at(surface.points, surface.neighbours[i * surface.k + j])) - from;
      const int steps = std::min(link.length(), 6.0f);
      for (int step = 0; step <= steps; ++step) {
        const int64_t cell = cell_at(from + link * (0.5f * step / std::max(steps, 1)));
        if (cell >= 0) filled_[cell] = 1;
      }
    }
  }

  Vector3 low_;
  float cell_;
  int64_t sides_[3];
  std::vector<uint8_t> filled_;
};

}  // namespace

std::vector<float> roomier_side(const Surface& surface) {
  const Occupancy occupancy(surface);
  std::vector<float> leads(surface.size);
  parallel_blocks(surface.size, 1024, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      const Vector3 point = Vector3::at(surface.points, i);
      const Frame frame = Frame::around(Vector3::at(surface.normals, i));
      const float turn = 2.39996323f * (i % 1024);
      Vector3 aside = frame.u * std::cos(turn) + frame.v * std::sin(turn);
      float front = 0, back = 0;
      for (int ray = 0; ray < kRays; ++ray, aside = frame.normal.cross(aside)) {
        const Vector3 direction =
            ray % 2 ? frame.normal * 0.9f + aside * 0.43f : frame.normal * 0.6f + aside * 0.8f;
        front += occupancy.room_along(point, frame.normal, direction);
        back += occupancy.room_along(point, frame.normal * -1, direction * -1);
      }
      leads[i] = (front - back) / (front + back + kRays);
    }
  });
  return leads;
}

}  // namespace mccli
