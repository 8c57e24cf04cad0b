// The first triangle that each ray meets, through a tree of boxes split at the median.
#include <cmath>

#include "cpu/host_operations.h"
#include "cpu/parallel.h"

namespace mccli {
namespace {

constexpr int kLeafSize = 4;

struct Triple {
  float v[3];
  float operator[](int axis) const { return v[axis]; }
  Triple operator-(Triple o) const { return {{v[0] - o[0], v[1] - o[1], v[2] - o[2]}}; }
  float dot(Triple o) const { return v[0] * o[0] + v[1] * o[1] + v[2] * o[2]; }
  Triple cross(Triple o) const {
    return {{v[1] * o[2] - v[2] * o[1], v[2] * o[0] - v[0] * o[2], v[0] * o[1] - v[1] * o[0]}};
  }
  static Triple at(const float* values) { return {{values[0], values[1], values[2]}}; }
};

struct Node {
  float low[3] = {INFINITY, INFINITY, INFINITY}, high[3] = {-INFINITY, -INFINITY, -INFINITY};
  int32_t begin = 0, end = 0, children = 0;  // the first of two; 0 for a leaf

  void include(const float* point) {
    for (int axis = 0; axis < 3; ++axis) {
      low[axis] = std::min(low[axis], point[axis]);
      high[axis] = std::max(high[axis], point[axis]);
    }
  }

  // Where the ray enters the box, or infinity.
  float entry(Triple origin, Triple inverse) const {
    float enters = 0, leaves = INFINITY;
    for (int axis = 0; axis < 3; ++axis) {
      const float a = (low[axis] - origin[axis]) * inverse[axis];
      const float b = (high[axis] - origin[axis]) * inverse[axis];
      enters = std::max(enters, std::min(a, b));
      leaves = std::min(leaves, std::max(a, b));
    }
    return enters <= leaves * 1.00001f ? enters : INFINITY;
  }
};

struct Entry {
  Triple centre;
  int32_t triangle;
};

class TriangleTree {
 public:
  TriangleTree(const float* corners, int64_t count)
      : corners_(corners), entries_(count), nodes_(1) {
    for (int32_t i = 0; i < count; ++i) {
      const float* at = corners + 9 * int64_t{i};
      entries_[i] = {{{at[0] + at[3] + at[6], at[1] + at[4] + at[7], at[2] + at[5] + at[8]}}, i};
    }
    build(0, 0, count);
  }

  void cast(Triple origin, Triple direction, float& distance, int32_t& triangle) const {
    Triple inverse;
    for (int axis = 0; axis < 3; ++axis) {
      inverse.v[axis] = direction[axis] == 0 ? 1e30f : 1 / direction[axis];
    }
    std::pair<float, int32_t> stack[64] = {{0.0f, 0}};
    distance = INFINITY, triangle = -1;
    for (int depth = 1; depth > 0;) {
      const auto [entry, number] = stack[--depth];
      const Node& node = nodes_[number];
      if (entry >= distance) continue;
      if (node.children) {
        for (int32_t child : {node.children, node.children + 1}) {
          stack[depth++] = {nodes_[child].entry(origin, inverse), child};
        }
        if (stack[depth - 2].first < stack[depth - 1].first) {
          std::swap(stack[depth - 2], stack[depth - 1]);
        }
        continue;
      }
      for (int32_t i = node.begin; i < node.end; ++i) {
        const float hit = meet(entries_[i].triangle, origin, direction);
        if (hit < distance) distance = hit, triangle = entries_[i].triangle;
      }
    }
  }

 private:
  void build(int32_t number, int32_t begin, int32_t end) {
    Node node;
    node.begin = begin, node.end = end;
    if (end - begin <= kLeafSize) {
      for (int32_t i = begin; i < end; ++i) {
        for (int corner : {0, 3, 6}) node.include(corners(entries_[i].triangle) + corner);
      }
    } else {
      Node centres;
      for (int32_t i = begin; i < end; ++i) centres.include(entries_[i].centre.v);
      const Triple sides = Triple::at(centres.high) - Triple::at(centres.low);
      const int axis = std::max_element(sides.v, sides.v + 3) - sides.v;
      const int32_t middle = begin + (end - begin) / 2;
      std::nth_element(entries_.begin() + begin, entries_.begin() + middle, entries_.begin() + end,
                       [axis](auto& a, auto& b) { return a.centre[axis] < b.centre[axis]; });
      node.children = nodes_.size();
      nodes_.resize(nodes_.size() + 2);
      build(node.children, begin, middle);
      build(node.children + 1, middle, end);
      for (int32_t child : {node.children, node.children + 1}) {
        node.include(nodes_[child].low);
        node.include(nodes_[child].high);
      }
    }
    nodes_[number] = node;
  }

  const float* corners(int32_t triangle) const { return corners_ + 9 * int64_t{triangle}; }

  // Solves origin + t direction = a + u (b - a) + v (c - a) by Cramer's rule.
  float meet(int32_t triangle, Triple origin, Triple direction) const {
    const float* at = corners(triangle);
    const Triple a = Triple::at(at), ab = Triple::at(at + 3) - a, ac = Triple::at(at + 6) - a;
    const Triple normal = ab.cross(ac), start = origin - a, swept = start.cross(direction);
    const float scale = -1 / normal.dot(direction);
    const float u = ac.dot(swept) * scale, v = -ab.dot(swept) * scale;
    const float t = start.dot(normal) * scale;
    constexpr float kSeam = 1e-5f;  // so that no ray slips between two triangles
    return u >= -kSeam && v >= -kSeam && u + v <= 1 + kSeam && t > 0 ? t : INFINITY;
  }

  const float* corners_;
  std::vector<Entry> entries_;
  std::vector<Node> nodes_;
};

}  // namespace

void cast_rays(const float* corners, int64_t triangles, const float* origins,
               const float* directions, int64_t rays, float* distances, int32_t* hits) {
  const TriangleTree tree(corners, triangles);
  parallel_blocks(rays, 1024, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      tree.cast(Triple::at(origins + 3 * i), Triple::at(directions + 3 * i), distances[i], hits[i]);
    }
  });
}

}  // namespace mccli
