#include "cpu/splats.h"

#include <map>

#include "cpu/parallel.h"

namespace mccli {
namespace {

// A disc that reaches the sixth neighbour leaves e^-6 of a randomly sampled surface uncovered.
constexpr int kCoveredNeighbours = 6;
constexpr float kWidestDisc = 24;  // pixels
constexpr int kTileSide = 128;
constexpr float kFarthestPixel = 1 << 23;  // beyond it, a float cannot tell pixels apart

bool is_within(Vector3 p, float side) { return p.x >= 0 && p.x < side && p.y >= 0 && p.y < side; }

template <class Value>
float quantile(int64_t size, double share, Value value) {
  const int64_t step = size / 8192 + 1;
  std::vector<float> values;
  for (int64_t i = 0; i < size; i += step) values.push_back(value(i));
  const auto place = values.begin() + static_cast<int64_t>(share * (values.size() - 1));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

// How far the flatter of a point's neighbours lie from its tangent plane. Unlike a plane fit's
// residual, this stays small on a thin plate, where only the far side's points lie off the plane.
float roughness(const Surface& surface, int64_t i) {
  const int count = std::min(surface.k, 16);
  const Vector3 point = Vector3::at(surface.points, i), normal = Vector3::at(surface.normals, i);
  float heights[16];
  for (int j = 0; j < count; ++j) {
    const Vector3 other = Vector3::at(surface.points, surface.neighbours[i * surface.k + j]);
    heights[j] = std::abs(normal.dot(other - point));
  }
  std::nth_element(heights, heights + count / 3, heights + count);
  return heights[count / 3];
}

Vector3 offset_to(const Surface& surface, int64_t i, int rank) {
  const int32_t other = surface.neighbours[i * surface.k + rank];
  return Vector3::at(surface.points, other) - Vector3::at(surface.points, i);
}

bool is_on_wire(const Surface& surface, int64_t i, int rim) {
  const Vector3 along = offset_to(surface, i, rim);
  for (int rank = 1; rank < rim; ++rank) {
    if (offset_to(surface, i, rank).cross(along).length() > 0.2f * along.dot(along)) return false;
  }
  return true;
}

// On a wire, or for a stray point, far neighbours do not mean that a wide patch of surface lies
// between them. Such discs are held to the size of the others.
std::vector<float> disc_radii(const Surface& surface) {
  const int rim = std::min(kCoveredNeighbours, surface.k - 1);
  const auto reach = [&](int64_t i) { return offset_to(surface, i, rim).length(); };
  const float usual = quantile(surface.size, 0.5, reach);
  std::vector<float> own(surface.size);
  parallel_blocks(surface.size, 4096, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      own[i] = reach(i);
      if (own[i] > usual && is_on_wire(surface, i, rim)) own[i] = usual;
    }
  });
  std::vector<float> radii = own;
  parallel_blocks(surface.size, 4096, [&](int64_t begin, int64_t end) {
    std::vector<float> near(surface.k);
    const auto middle = near.begin() + (surface.k - 1) / 2;
    for (int64_t i = begin; i < end; ++i) {
      if (own[i] <= usual) continue;
      for (int j = 0; j < surface.k; ++j) near[j] = own[surface.neighbours[i * surface.k + j]];
      std::nth_element(near.begin(), middle, near.end());
      radii[i] = std::min(own[i], std::max(usual, 2 * *middle));
    }
  });
  return radii;
}

}  // namespace

Splats::Splats(Surface surface, float slack) : discs_(surface.size) {
  const int64_t size = surface.size;
  const std::vector<float> radii = disc_radii(surface);
  std::vector<float> rough(size);
  parallel_blocks(size, 4096, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) rough[i] = roughness(surface, i);
  });
  parallel_blocks(size, 4096, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      const int32_t* near = surface.neighbours + i * surface.k;
      const Vector3 centre = Vector3::at(surface.points, i);
      const float radius = radii[i];
      float noise = 0;
      for (int j = 0; j < surface.k; ++j) noise += rough[near[j]] / surface.k;
      discs_[i] = {centre, Vector3::at(surface.normals, i), radius, slack * radius + 4 * noise};
    }
  });

  // Quantiles, so that a stray point does not shrink the picture.
  float middle[3];
  for (int axis = 0; axis < 3; ++axis) {
    const auto coordinate = [&](int64_t i) { return surface.points[3 * i + axis]; };
    middle[axis] = (quantile(size, 0.01, coordinate) + quantile(size, 0.99, coordinate)) / 2;
  }
  centre_ = Vector3::at(middle, 0);
  reach_ =
      1.3f * quantile(size, 0.99, [&](auto i) { return (discs_[i].centre - centre_).length(); });
  const float radius = quantile(size, 0.5, [&](int64_t i) { return discs_[i].radius; });
  const float most_pixels = 64 + 3 * std::sqrt(static_cast<float>(size));
  pixel_ = std::max({radius / 1.5f, 2 * reach_ / most_pixels, 1e-30f});
  side_ = static_cast<int>(std::min(most_pixels, 2 * reach_ / pixel_)) + 1;
  const float wide = quantile(size, 0.99, [&](int64_t i) { return discs_[i].radius; });
  fine_pixel_ = std::max({radius / 1.5f, wide / kWidestDisc, 1e-30f});
}

// Draws the discs that `rows(visit)` lists, and judges those of them whose centres are in the
// window. `project(i)` is in pixels from the window's corner.
template <class Rows, class Project>
void Splats::look_through(const Window& window, Rows rows, Project project,
                          uint8_t* visible) const {
  struct Pixel {
    float height = -INFINITY;
    int32_t disc = -1;
  };
  const float side = window.side;
  std::vector<Pixel> picture(int64_t{window.side} * window.side);
  rows([&](int64_t i) {
    const Vector3 p = project(i), n = window.frame.local(discs_[i].normal);
    if (std::abs(n.z) < 0.05f) return;
    const float radius = std::clamp(discs_[i].radius * window.zoom, 1.0f, kWidestDisc);
    const float slope_x = -n.x / n.z, slope_y = -n.y / n.z;
    const float half_x = radius * std::sqrt(n.y * n.y + n.z * n.z);
    const float half_y = radius * std::sqrt(n.x * n.x + n.z * n.z);
    const int left = std::max(0.0f, p.x - half_x + 0.5f),
              right = std::min(side, p.x + half_x + 0.5f);
    const int low = std::max(0.0f, p.y - half_y + 0.5f), high = std::min(side, p.y + half_y + 0.5f);
    for (int y = low; y < high; ++y) {
      for (int x = left; x < right; ++x) {
        const float dx = x + 0.5f - p.x, dy = y + 0.5f - p.y, dz = dx * slope_x + dy * slope_y;
        Pixel& pixel = picture[int64_t{y} * window.side + x];
        const bool wins =
            (dx * dx + dy * dy + dz * dz <= radius * radius) & (p.z + dz > pixel.height);
        pixel.height = wins ? p.z + dz : pixel.height;
        pixel.disc = wins ? static_cast<int32_t>(i) : pixel.disc;
      }
    }
  });

  // Testing against the front disc's own plane, not the pixel's height, keeps thin plates apart.
  rows([&](int64_t i) {
    const Vector3 p = project(i);
    if (!is_within(p, side)) return;
    const int32_t front = picture[int64_t(p.y) * window.side + int64_t(p.x)].disc;
    if (front < 0) return;
    const Disc& disc = discs_[front];
    const float behind = disc.normal.dot(disc.centre - discs_[i].centre);
    visible[i] = (disc.normal.dot(window.view) > 0 ? behind : -behind) <=
                 std::min(disc.tolerance, 2 * discs_[i].tolerance);
  });
}

void Splats::visible_from(Vector3 view, uint8_t* visible) const {
  const Window window{view, Frame::around(view), 1 / pixel_, side_};
  const auto project = [&](int64_t i) {
    const Vector3 local = window.frame.local(discs_[i].centre - centre_);
    return (local + Vector3{reach_, reach_, 0}) * window.zoom;
  };
  const auto rows = [&](auto visit) {
    for (std::size_t i = 0; i < discs_.size(); ++i) {
      if (is_within(project(i), side_)) visit(i);
    }
  };
  std::fill_n(visible, discs_.size(), 1);
  look_through(window, rows, project, visible);
}

void Splats::visible_in_detail_from(Vector3 view, uint8_t* visible) const {
  if (fine_pixel_ >= pixel_) return visible_from(view, visible);
  const Window window{view, Frame::around(view), 1 / fine_pixel_, kTileSide};
  const auto project = [&](int64_t i) {
    return window.frame.local(discs_[i].centre - centre_) * window.zoom;
  };
  const auto tile_of = [](float pixel) { return static_cast<int>(std::floor(pixel / kTileSide)); };
  std::map<std::pair<int, int>, std::vector<int32_t>> touched;
  for (std::size_t i = 0; i < discs_.size(); ++i) {
    const Vector3 p = project(i);
    if (!(std::abs(p.x) + std::abs(p.y) < kFarthestPixel)) continue;
    const float radius = std::min(discs_[i].radius * window.zoom, kWidestDisc) + 1;
    for (int y = tile_of(p.y - radius); y <= tile_of(p.y + radius); ++y) {
      for (int x = tile_of(p.x - radius); x <= tile_of(p.x + radius); ++x) {
        touched[{x, y}].push_back(static_cast<int32_t>(i));
      }
    }
  }
  std::fill_n(visible, discs_.size(), 1);
  for (const auto& tile : touched) {
    const auto [x, y] = tile.first;
    const Vector3 corner{float(x) * kTileSide, float(y) * kTileSide, 0};
    const auto rows = [&](auto visit) {
      for (const int32_t i : tile.second) visit(i);
    };
    look_through(window, rows, [&](int64_t i) { return project(i) - corner; }, visible);
  }
}

void visible_from(Surface surface, const float* view, uint8_t* visible) {
  Splats(surface, 0.3f).visible_in_detail_from(Vector3::at(view, 0), visible);
}

}  // namespace mccli
