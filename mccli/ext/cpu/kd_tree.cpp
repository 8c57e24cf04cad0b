#include "cpu/kd_tree.h"

#include <cmath>

#include "cpu/host_operations.h"
#include "cpu/searcher.h"

namespace mccli {

KdTree::KdTree(const float* points, int64_t size) : entries_(size) {
  for (int32_t row = 0; row < size; ++row) {
    const float* at = points + 3 * int64_t{row};
    entries_[row] = {{at[0], at[1], at[2]}, row};
  }
  int64_t leaves = 1;
  while (leaves * kLeafSize < size) leaves *= 2;
  nodes_.resize(2 * leaves);
  nodes_[1].begin = 0;
  nodes_[1].end = size;
  for (int64_t width = 1; width <= leaves; width *= 2) {
    const int64_t grain = std::max<int64_t>(1, width * 8192 / (size + 1));
    parallel_blocks(width, grain, [&](int64_t first, int64_t last) {
      for (int64_t index = width + first; index < width + last; ++index) {
        Node& node = nodes_[index];
        Box<float> box;
        for (int32_t i = node.begin; i < node.end; ++i) box.include(entries_[i].position);
        node.box = box;
        if (is_leaf(index)) continue;
        int axis = box.side(1) > box.side(0);
        if (box.side(2) > box.side(axis)) axis = 2;
        const int32_t middle = node.begin + (node.end - node.begin) / 2;
        Entry* all = entries_.data();
        std::nth_element(all + node.begin, all + middle, all + node.end,
                         [axis](auto& a, auto& b) { return a.position[axis] < b.position[axis]; });
        nodes_[2 * index] = {{}, node.begin, middle};
        nodes_[2 * index + 1] = {{}, middle, node.end};
      }
    });
  }
}

void KdTree::nearest(const float* query, int k, int32_t* places, float* squared) const {
  struct Pending {
    int64_t node;
    float squared;
  } stack[64];
  int depth = 0, found = 0;
  const auto too_far = [&](float distance) { return found == k && distance >= squared[k - 1]; };
  stack[depth++] = {1, 0};
  while (depth > 0) {
    Pending next = stack[--depth];
    while (!too_far(next.squared) && !is_leaf(next.node)) {
      Pending near{2 * next.node, nodes_[2 * next.node].box.squared_distance(query)};
      Pending far{near.node + 1, nodes_[near.node + 1].box.squared_distance(query)};
      if (far.squared < near.squared) std::swap(near, far);
      stack[depth++] = far;
      next = near;
    }
    if (too_far(next.squared)) continue;
    for (int32_t i = nodes_[next.node].begin; i < nodes_[next.node].end; ++i) {
      const float distance = squared_distance(query, entries_[i].position);
      if (too_far(distance)) continue;
      int place = found < k ? found++ : k - 1;
      for (; place > 0 && squared[place - 1] > distance; --place) {
        squared[place] = squared[place - 1];
        places[place] = places[place - 1];
      }
      squared[place] = distance;
      places[place] = i;
    }
  }
}

int KdTree::within(const float* query, float radius, int limit, int32_t* places) const {
  const float reach = radius * radius;
  int64_t stack[64];
  int depth = 0, found = 0;
  stack[depth++] = 1;
  while (depth > 0 && found < limit) {
    const int64_t node = stack[--depth];
    if (is_leaf(node)) {
      for (int32_t i = nodes_[node].begin; i < nodes_[node].end && found < limit; ++i) {
        places[found] = i;
        found += squared_distance(query, entries_[i].position) < reach;
      }
      continue;
    }
    for (int64_t child : {2 * node, 2 * node + 1}) {
      stack[depth] = child;
      depth += nodes_[child].box.squared_distance(query) < reach;
    }
  }
  return found;
}

void KdTree::nearest_to_each(const float* queries, int64_t count, int k, int32_t* rows,
                             float* distances) const {
  std::vector<int32_t> order(count);
  spatial_order(queries, count, order.data());
  parallel_blocks(count, 512, [&](int64_t begin, int64_t end) {
    Searcher searcher;
    for (int64_t place = begin; place < end; ++place) {
      const int64_t i = order[place];
      searcher.nearest(*this, queries + 3 * i, k, rows + i * k, distances + i * k);
      for (int64_t j = i * k; j < (i + 1) * k; ++j) {
        rows[j] = entries_[rows[j]].row;
        distances[j] = std::sqrt(distances[j]);
      }
    }
  });
}

}  // namespace mccli
