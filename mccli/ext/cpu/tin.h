// A triangulated irregular network: the Delaunay triangulation of heights over a plane.
#pragma once

#include <cstdint>
#include <vector>

namespace mccli {

// Places are whole numbers, so every predicate is exact. Ties between points on one circle are
// broken by their places alone: overlapping sets of points get the same triangles where they agree.
class Tin {
 public:
  static constexpr int32_t kFarthest = 1 << 26;  // from the origin, along x or y

  // places [size, 2]; of several points at one place, one is used
  Tin(const int32_t* places, const float* heights, int64_t size);

  int64_t size() const { return vertices_.size() - kOuter; }

  // gaps [size]: the diameter of the widest empty circle that touches each point
  void gaps(float* gaps) const;

  // The height at each place, and the diameter of its triangle's circle, which is infinite outside
  // the hull. There, and in the slivers along it, the nearest point's slope is continued for a
  // little way, if it is under `steepest`. Places that follow each other should be close.
  void sample(const int32_t* places, int64_t count, double spacing, double steepest, float* heights,
              float* gaps) const;

 private:
  static constexpr int kOuter = 3;  // the first vertices are a triangle around all others

  struct Vertex {
    int32_t x, y;
    float z;
    int32_t row;
  };

  int32_t locate(const Vertex& place, int32_t triangle) const;
  void insert(int32_t vertex, int32_t triangle, std::vector<int32_t>& unchecked);
  void join(int32_t edge, int32_t twin);
  double diameter(int32_t triangle) const;
  int32_t nearest(const Vertex& place, int32_t vertex) const;
  double continued(int32_t vertex, const Vertex& place, double spacing, double steepest) const;
  template <class Visit>
  void for_each_neighbour(int32_t vertex, Visit visit) const;

  std::vector<Vertex> vertices_;
  // Triangle t has the edges 3t to 3t + 2, anticlockwise.
  std::vector<int32_t> starts_, twins_;  // of each edge: its first vertex, and the edge against it
  std::vector<int32_t> edge_from_;       // of each vertex
};

}  // namespace mccli
