// Points are inserted one at a time, and edges flipped until every triangle's circle is empty.
// Inside a triangle the height is Σ λ_i z_i, with the barycentric weights λ.
#include "cpu/tin.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "cpu/parallel.h"

namespace mccli {
namespace {

// Σ λ_i |corner_i - place|², over the squared distance to the nearest point. Between these two the
// height passes from the triangle's to that point's.
constexpr double kSliverBegins = 25, kSliverEnds = 100;
constexpr double kSlopeDamping = 0.02;  // a slope fades out some ten spacings from its points

int32_t next(int32_t edge) { return edge % 3 == 2 ? edge - 2 : edge + 1; }
int32_t previous(int32_t edge) { return edge % 3 == 0 ? edge + 2 : edge - 1; }

template <class V>
int64_t twice_area(const V& a, const V& b, const V& c) {
  return int64_t(b.x - a.x) * (c.y - a.y) - int64_t(b.y - a.y) * (c.x - a.x);
}

template <class V>
double squared_distance(const V& a, const V& b) {
  const double x = a.x - b.x, y = a.y - b.y;
  return x * x + y * y;
}

// A tie is settled as if the circle were very slightly an ellipse.
template <class V>
bool is_in_circle(const V& a, const V& b, const V& c, const V& p) {
  const __int128 facing[3] = {twice_area(p, b, c), twice_area(p, c, a), twice_area(p, a, b)};
  const auto lifted = [&](auto lift) {
    return facing[0] * lift(a.x - p.x, a.y - p.y) + facing[1] * lift(b.x - p.x, b.y - p.y) +
           facing[2] * lift(c.x - p.x, c.y - p.y);
  };
  if (const auto side = lifted([](int64_t x, int64_t y) { return x * x + y * y; })) return side > 0;
  if (const auto side = lifted([](int64_t x, int64_t y) { return x * y; })) return side > 0;
  return lifted([](int64_t x, int64_t) { return x * x; }) > 0;
}

uint64_t spread_bits(uint64_t bits) {
  bits = (bits | bits << 16) & 0x0000FFFF0000FFFF;
  bits = (bits | bits << 8) & 0x00FF00FF00FF00FF;
  bits = (bits | bits << 4) & 0x0F0F0F0F0F0F0F0F;
  bits = (bits | bits << 2) & 0x3333333333333333;
  return (bits | bits << 1) & 0x5555555555555555;
}

// Random rounds, each eight times the last, keep flips few; Morton order in each keeps walks short.
uint64_t insertion_key(int32_t x, int32_t y) {
  const uint64_t morton = spread_bits(x + Tin::kFarthest) | spread_bits(y + Tin::kFarthest) << 1;
  uint64_t hash = morton * 0x9E3779B97F4A7C15;
  hash = ((hash ^ hash >> 32) * 0x9E3779B97F4A7C15) >> 32;
  uint64_t round = 7;
  for (; round > 0 && hash % 8 == 0; hash /= 8) --round;
  return round << 56 | morton;
}

void check_places(const int32_t* places, int64_t size) {
  const auto is_far = [](int32_t at) { return at <= -Tin::kFarthest || at >= Tin::kFarthest; };
  if (std::any_of(places, places + 2 * size, is_far))
    throw std::invalid_argument("a place is too far from the origin");
}

}  // namespace

Tin::Tin(const int32_t* places, const float* heights, int64_t size) {
  if (size < 1 || size > INT32_MAX / 8) throw std::invalid_argument("too few or too many points");
  check_places(places, size);
  std::vector<std::pair<uint64_t, int32_t> > order(size);
  for (int32_t row = 0; row < size; ++row)
    order[row] = {insertion_key(places[2 * row], places[2 * row + 1]), row};
  std::sort(order.begin(), order.end());

  const int32_t outer = 8 * kFarthest;
  vertices_ = {{-outer, -outer, 0, -1}, {outer, -outer, 0, -1}, {0, outer, 0, -1}};
  for (const auto& [key, row] : order)
    vertices_.push_back({places[2 * row], places[2 * row + 1], heights[row], row});
  starts_ = {0, 1, 2};
  twins_ = {-1, -1, -1};
  starts_.reserve(6 * size + 3);
  twins_.reserve(6 * size + 3);
  std::vector<int32_t> unchecked;
  for (int32_t i = 0, triangle = 0; i < size; ++i) {
    if (i > 0 && order[i].first == order[i - 1].first) continue;
    triangle = locate(vertices_[kOuter + i], triangle);
    insert(kOuter + i, triangle, unchecked);
  }
  edge_from_.resize(vertices_.size());
  for (std::size_t edge = 0; edge < starts_.size(); ++edge) edge_from_[starts_[edge]] = edge;
}

int32_t Tin::locate(const Vertex& place, int32_t triangle) const {
  for (;;) {
    const int32_t first = 3 * triangle;
    const Vertex &a = vertices_[starts_[first]], &b = vertices_[starts_[first + 1]],
                 &c = vertices_[starts_[first + 2]];
    const int beyond = twice_area(a, b, place) < 0   ? 0
                       : twice_area(b, c, place) < 0 ? 1
                       : twice_area(c, a, place) < 0 ? 2
                                                     : -1;
    if (beyond < 0) return triangle;
    triangle = twins_[first + beyond] / 3;
  }
}

void Tin::join(int32_t edge, int32_t twin) {
  twins_[edge] = twin;
  if (twin >= 0) twins_[twin] = edge;
}

// Every triangle around the new vertex has it last, so its first edge is the one to check. A vertex
// on an edge makes a triangle without area, which the first check flips away.
void Tin::insert(int32_t vertex, int32_t triangle, std::vector<int32_t>& unchecked) {
  const int32_t first = 3 * triangle, second = starts_.size(), third = second + 3;
  for (int32_t edge : {first + 1, first + 2})
    for (int32_t start : {starts_[edge], starts_[next(edge)], vertex}) starts_.push_back(start);
  twins_.resize(starts_.size());
  starts_[first + 2] = vertex;
  join(second, twins_[first + 1]);
  join(third, twins_[first + 2]);
  join(first + 1, second + 2);
  join(second + 1, third + 2);
  join(third + 1, first + 2);

  unchecked = {first, second, third};
  while (!unchecked.empty()) {
    const int32_t edge = unchecked.back(), twin = twins_[edge];
    unchecked.pop_back();
    if (twin < 0) continue;
    const int32_t a = starts_[edge], b = starts_[edge + 1], across = starts_[previous(twin)];
    if (!is_in_circle(vertices_[b], vertices_[a], vertices_[across], vertices_[vertex])) continue;
    const int32_t other = twin - twin % 3;
    const int32_t past_a = twins_[next(twin)], past_b = twins_[previous(twin)];
    starts_[edge + 1] = starts_[other] = across;
    starts_[other + 1] = b;
    starts_[other + 2] = vertex;
    join(other + 1, twins_[edge + 1]);
    join(edge, past_a);
    join(other, past_b);
    join(edge + 1, other + 2);
    unchecked.push_back(edge);
    unchecked.push_back(other);
  }
}

double Tin::diameter(int32_t triangle) const {
  const int32_t* corners = &starts_[3 * triangle];
  if (*std::min_element(corners, corners + 3) < kOuter) return INFINITY;
  const Vertex &a = vertices_[corners[0]], &b = vertices_[corners[1]], &c = vertices_[corners[2]];
  return std::sqrt(squared_distance(a, b) * squared_distance(b, c) * squared_distance(c, a)) /
         twice_area(a, b, c);
}

void Tin::gaps(float* gaps) const {
  std::fill_n(gaps, size(), 0.f);
  for (std::size_t first = 0; first < starts_.size(); first += 3) {
    const float across = diameter(first / 3);
    for (std::size_t edge = first; edge < first + 3; ++edge) {
      const int32_t row = vertices_[starts_[edge]].row;
      if (row >= 0) gaps[row] = std::max(gaps[row], across);
    }
  }
}

template <class Visit>
void Tin::for_each_neighbour(int32_t vertex, Visit visit) const {
  int32_t edge = edge_from_[vertex];
  do {
    if (starts_[next(edge)] >= kOuter) visit(starts_[next(edge)]);
    edge = twins_[previous(edge)];
  } while (edge != edge_from_[vertex]);
}

// In a Delaunay triangulation, any vertex but the nearest has a neighbour that is nearer.
int32_t Tin::nearest(const Vertex& place, int32_t vertex) const {
  const auto rank = [&](int32_t of) {
    return std::pair(squared_distance(vertices_[of], place),
                     std::pair(vertices_[of].x, vertices_[of].y));
  };
  for (int32_t from = -1; from != vertex;) {
    from = vertex;
    for_each_neighbour(from, [&](int32_t other) {
      if (rank(other) < rank(vertex)) vertex = other;
    });
  }
  return vertex;
}

// On the least-squares plane through a vertex and its close neighbours.
double Tin::continued(int32_t vertex, const Vertex& place, double spacing, double steepest) const {
  const Vertex& from = vertices_[vertex];
  const double distance = squared_distance(from, place), reach = distance + 4 * spacing * spacing;
  double xx = kSlopeDamping * distance, yy = xx, xy = 0, xz = 0, yz = 0;
  for_each_neighbour(vertex, [&](int32_t other) {
    const Vertex& to = vertices_[other];
    const double x = to.x - from.x, y = to.y - from.y, z = to.z - from.z;
    const double closeness = reach / (reach + x * x + y * y), weight = closeness * closeness;
    xx += weight * x * x, yy += weight * y * y, xy += weight * x * y;
    xz += weight * x * z, yz += weight * y * z;
  });
  if (distance == 0) return from.z;
  const double rise =
      ((yy * xz - xy * yz) * (place.x - from.x) + (xx * yz - xy * xz) * (place.y - from.y)) /
      (xx * yy - xy * xy);
  const double most = steepest * std::sqrt(distance);
  return from.z + std::clamp(rise, -most, most);
}

void Tin::sample(const int32_t* places, int64_t count, double spacing, double steepest,
                 float* heights, float* gaps) const {
  check_places(places, count);
  parallel_blocks(count, 16384, [&](int64_t begin, int64_t end) {
    int32_t triangle = 0;
    for (int64_t row = begin; row < end; ++row) {
      const Vertex place{places[2 * row], places[2 * row + 1], 0, -1};
      triangle = locate(place, triangle);
      const int32_t* corners = &starts_[3 * triangle];
      double area = 0, height = 0, spread = 0;
      for (int i = 0; i < 3; ++i) {
        const double weight =
            twice_area(place, vertices_[corners[(i + 1) % 3]], vertices_[corners[(i + 2) % 3]]);
        area += weight;
        height += weight * vertices_[corners[i]].z;
        spread += weight * squared_distance(vertices_[corners[i]], place);
      }
      height /= area, spread /= area;
      gaps[row] = diameter(triangle);
      if (std::isinf(gaps[row])) spread = INFINITY;
      if (spread > kSliverBegins * spacing * spacing) {
        const int32_t vertex = nearest(place, *std::max_element(corners, corners + 3));
        const double ratio =
            spread / (squared_distance(vertices_[vertex], place) + spacing * spacing);
        const double share = std::min((ratio - kSliverBegins) / (kSliverEnds - kSliverBegins), 1.0);
        if (share > 0) height += share * (continued(vertex, place, spacing, steepest) - height);
      }
      heights[row] = height;
    }
  });
}

}  // namespace mccli
