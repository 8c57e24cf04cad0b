// The first triangle that each ray meets, through a tree of boxes split by the surface area heuristic.
#include <cmath>

#include "cpu/host_operations.h"
#include "cpu/parallel.h"

namespace mccli {
namespace {

constexpr int kLeafSize = 4, kBins = 8;
constexpr int kDeepest = 30;  // below it nodes are halved, which bounds a ray's stack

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

  void include(const Node& other) {
    for (int axis = 0; axis < 3; ++axis) {
      low[axis] = std::min(low[axis], other.low[axis]);
      high[axis] = std::max(high[axis], other.high[axis]);
    }
  }

  float area() const {
    const Triple sides = Triple::at(high) - Triple::at(low);
    return sides[0] * sides[1] + sides[1] * sides[2] + sides[2] * sides[0];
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
  Node box;
  float keys[4];  // its centre along each axis, and its size: a floor must not share a chair's box
  int32_t triangle;
};

class TriangleTree {
 public:
  TriangleTree(const float* corners, int64_t count)
      : corners_(corners), entries_(count), nodes_(1) {
    for (int32_t i = 0; i < count; ++i) {
      Entry& entry = entries_[i];
      for (int corner : {0, 3, 6}) entry.box.include(corners + 9 * int64_t{i} + corner);
      for (int axis = 0; axis < 3; ++axis) {
        entry.keys[axis] = entry.box.low[axis] + entry.box.high[axis];
      }
      entry.keys[3] = std::sqrt(std::sqrt(entry.box.area()));
      entry.triangle = i;
    }
    build(0, 0, count, 0);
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
  // Sorts the entries into two halves along the cheapest of some cuts, and returns where they meet.
  int32_t split(int32_t begin, int32_t end) {
    const auto first = entries_.begin() + begin, last = entries_.begin() + end;
    const int32_t stride = 1 + (end - begin) / 512;  // a sample is enough to choose by
    float least_cost = INFINITY, best_cut = 0;
    int best_key = -1;
    for (int key = 0; key < 4; ++key) {
      float low = INFINITY, high = -INFINITY;
      for (auto entry = first; entry < last; ++entry) {
        low = std::min(low, entry->keys[key]), high = std::max(high, entry->keys[key]);
      }
      const float width = (high - low) / kBins;
      if (!(width > 0 && width < INFINITY)) continue;
      Node boxes[kBins];
      int32_t counts[kBins] = {};
      for (int32_t i = begin; i < end; i += key == 3 ? 1 : stride) {
        const int bin = std::min<float>(kBins - 1, (entries_[i].keys[key] - low) / width);
        boxes[bin].include(entries_[i].box);
        counts[bin] += key == 3 ? 1 : stride;
      }
      float costs[kBins] = {};
      Node below, above;
      for (int bin = 1, under = 0, over = 0; bin < kBins; ++bin) {
        below.include(boxes[bin - 1]), under += counts[bin - 1];
        above.include(boxes[kBins - bin]), over += counts[kBins - bin];
        costs[bin] += under ? under * below.area() : INFINITY;
        costs[kBins - bin] += over ? over * above.area() : INFINITY;
      }
      const int bin = std::min_element(costs + 1, costs + kBins) - costs;
      if (costs[bin] < least_cost) {
        least_cost = costs[bin], best_key = key, best_cut = low + bin * width;
      }
    }
    if (best_key < 0) return begin;
    const auto is_below = [&](const Entry& entry) { return entry.keys[best_key] < best_cut; };
    return std::stable_partition(first, last, is_below) - entries_.begin();
  }

  void build(int32_t number, int32_t begin, int32_t end, int depth) {
    Node node;
    node.begin = begin, node.end = end;
    if (end - begin <= kLeafSize) {
      for (int32_t i = begin; i < end; ++i) node.include(entries_[i].box);
    } else {
      int32_t middle = depth < kDeepest ? split(begin, end) : begin;
      if (middle == begin || middle == end) middle = begin + (end - begin) / 2;
      node.children = nodes_.size();
      nodes_.resize(nodes_.size() + 2);
      build(node.children, begin, middle, depth + 1);
      build(node.children + 1, middle, end, depth + 1);
      for (int32_t child : {node.children, node.children + 1}) node.include(nodes_[child]);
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
