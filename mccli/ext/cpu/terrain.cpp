// At each scale, over a window of 5 x 5 cells and the lowest point of each:
//   pit      a low far beneath nearly all the others. It is noise, and coarser scales never see it
//   opening  the greatest of the windows' minima, which removes whatever is narrower than a window
//   plane    a least-squares fit, reweighted to sink through what stands on the ground
#include "cpu/terrain.h"

#include <cmath>
#include <cstring>
#include <stdexcept>

#include "cpu/parallel.h"

namespace mccli {

namespace {

using Cell = Terrain::Cell;
using Scale = Terrain::Scale;

constexpr int kReach = 2, kWindow = 25;
constexpr int kWitnesses = 8;  // with fewer lows around it, none is called a pit

void add(Scale& scale, int32_t x, int32_t y, const float* low, float bottom, float top) {
  const std::size_t number = scale.index.insert(x, y);
  if (number == scale.cells.size()) scale.cells.push_back({x, y, {0, 0, INFINITY}, bottom, top});
  Cell& cell = scale.cells[number];
  if (low[2] < cell.low[2]) std::copy_n(low, 3, cell.low);
  cell.bottom = std::min(cell.bottom, bottom);
  cell.top = std::max(cell.top, top);
}

struct Window {
  int32_t cells[kWindow];
  int size = 0;
  const int32_t* begin() const { return cells; }
  const int32_t* end() const { return cells + size; }
};

Window window_around(const Scale& scale, const Cell& cell) {
  Window window;
  for (int dy = -kReach; dy <= kReach; ++dy) {
    for (int dx = -kReach; dx <= kReach; ++dx) {
      window.cells[window.size] = scale.index.find(cell.x + dx, cell.y + dy);
      window.size += window.cells[window.size] != ColumnIndex::kAbsent;
    }
  }
  return window;
}

bool is_pit(const Scale& scale, const Cell& cell, const Window& window, float depth) {
  if (window.size <= kWitnesses) return false;
  int witnesses = 0, companions = 0;  // both count the cell itself
  for (int32_t number : window) {
    const float* other = scale.cells[number].low;
    const float dx = other[0] - cell.low[0], dy = other[1] - cell.low[1];
    witnesses += other[2] < INFINITY;
    companions += other[2] - cell.low[2] < depth + 0.5f * std::sqrt(dx * dx + dy * dy);
    if (companions > 2) return false;
  }
  return witnesses > kWitnesses;
}

using Four = float __attribute__((vector_size(16)));

Four four(const float* values) {
  Four loaded;
  std::memcpy(&loaded, values, sizeof loaded);
  return loaded;
}

void fit_plane(const Scale& scale, Cell& cell, const Window& window) {
  // In cells, from the cell's centre and its opening.
  constexpr int kPadded = (kWindow + 3) / 4 * 4;
  float x[kPadded] = {}, y[kPadded] = {}, z[kPadded] = {}, near[kPadded] = {}, above[kPadded] = {};
  const float inverse = 1 / scale.size;
  int count = 0;
  for (int32_t number : window) {
    const Cell& other = scale.cells[number];
    if (other.low[2] == INFINITY) continue;
    x[count] = std::clamp(other.low[0] * inverse - cell.x - 0.5f, -3.0f, 3.0f);
    y[count] = std::clamp(other.low[1] * inverse - cell.y - 0.5f, -3.0f, 3.0f);
    z[count] = std::clamp((other.low[2] - cell.opened) * inverse, -1e3f, 1e3f);
    above[count] = std::min((other.low[2] - other.opened) * inverse, 1e3f);
    const float falloff = 1 + 0.4f * (x[count] * x[count] + y[count] * y[count]);
    near[count++] = 1 / (falloff * falloff);
  }
  cell.level = cell.opened;
  if (count == 0) return;
  float level = 0, along_x = 0, along_y = 0;
  for (float sharpness : {2.5f, 5.0f, 12.5f}) {
    Four sums[9] = {};
    for (int i = 0; i < count; i += 4) {
      const Four xs = four(x + i), ys = four(y + i), zs = four(z + i), heights = four(above + i);
      const Four miss = sharpness * (heights > 0 ? heights : 0.15f * heights);
      const Four doubt = 1 + miss * miss, w = four(near + i) / (doubt * doubt);
      const Four wx = w * xs, wy = w * ys;
      const Four terms[9] = {w, wx, wy, w * zs, wx * xs, wx * ys, wy * ys, wx * zs, wy * zs};
      for (int k = 0; k < 9; ++k) sums[k] += terms[k];
    }
    float means[9];
    for (int k = 0; k < 9; ++k) means[k] = sums[k][0] + sums[k][1] + sums[k][2] + sums[k][3];
    const float unit = 1 / std::max(means[0], 1e-30f);
    for (float& mean : means) mean *= unit;
    constexpr float kRidge = 0.01f;  // keeps the plane level across a single scan line
    const float mx = means[1], my = means[2], mz = means[3];
    const float xx = means[4] - mx * mx + kRidge, xy = means[5] - mx * my;
    const float yy = means[6] - my * my + kRidge, xz = means[7] - mx * mz, yz = means[8] - my * mz;
    along_x = (yy * xz - xy * yz) / (xx * yy - xy * xy);
    along_y = (xx * yz - xy * xz) / (xx * yy - xy * xy);
    level = mz - along_x * mx - along_y * my;
    for (int i = 0; i < count; i += 4) {
      const Four heights = four(z + i) - (level + along_x * four(x + i) + along_y * four(y + i));
      std::memcpy(above + i, &heights, sizeof heights);
    }
  }
  float misses = 0, weights = 0;
  for (int i = 0; i < count; ++i) {
    misses += near[i] * std::min(std::abs(above[i]), 1.0f);
    weights += near[i];
  }
  cell.level += level * scale.size;
  cell.slope[0] = along_x, cell.slope[1] = along_y;
  cell.roughness = misses / weights * scale.size;
}

void analyse(Scale& scale, float pit_depth) {
  std::vector<Cell>& cells = scale.cells;
  std::vector<Window> windows(cells.size());
  std::vector<uint8_t> pits(cells.size());
  std::vector<float> least(cells.size()), least_bottom(cells.size());
  const auto for_each_cell = [&](auto body) {
    parallel_blocks(cells.size(), 2048, [&](int64_t begin, int64_t end) {
      for (int64_t i = begin; i < end; ++i) body(i, cells[i]);
    });
  };
  for_each_cell([&](int64_t i, Cell& cell) {
    windows[i] = window_around(scale, cell);
    pits[i] = cell.low[2] < INFINITY && is_pit(scale, cell, windows[i], pit_depth);
  });
  for_each_cell([&](int64_t i, Cell& cell) { cell.low[2] = pits[i] ? INFINITY : cell.low[2]; });
  for_each_cell([&](int64_t i, Cell&) {
    float low = INFINITY, bottom = INFINITY;
    for (int32_t other : windows[i]) {
      low = std::min(low, cells[other].low[2]);
      bottom = std::min(bottom, cells[other].bottom);
    }
    least[i] = low < INFINITY ? low : bottom;
    least_bottom[i] = bottom;
  });
  for_each_cell([&](int64_t i, Cell& cell) {
    cell.opened = cell.opened_bottom = -INFINITY;
    for (int32_t other : windows[i]) {
      cell.opened = std::max(cell.opened, least[other]);
      cell.opened_bottom = std::max(cell.opened_bottom, least_bottom[other]);
    }
  });
  for_each_cell([&](int64_t i, Cell& cell) { fit_plane(scale, cell, windows[i]); });
}

// sign(x) log2(1 + |x|) / 4, joined by straight lines between the powers of two.
float squashed(float value) {
  const float shifted = 1 + std::min(std::abs(value), 4095.0f);
  int32_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  return std::copysign((bits - 0x3F800000) * (0.25f / (1 << 23)), value);
}

}  // namespace

Terrain::Terrain(const float* points, int64_t size, float finest, int scales) : scales_(scales) {
  for (int depth = 0; depth < scales; ++depth) {
    Scale& scale = scales_[depth];
    scale.size = std::ldexp(finest, depth);
    if (depth == 0) {
      for (const float* at = points; at < points + 3 * size; at += 3) {
        add(scale, cell_of(at[0], finest), cell_of(at[1], finest), at, at[2], at[2]);
      }
    } else {
      for (const Cell& fine : scales_[depth - 1].cells) {
        add(scale, fine.x >> 1, fine.y >> 1, fine.low, fine.bottom, fine.top);
      }
    }
    analyse(scale, finest);
  }
}

void Terrain::describe(const float* points, int64_t count, float* values) const {
  const float finest = scales_[0].size, fine_unit = 10 / finest;
  const int width = scales() * kValuesPerScale;
  parallel_blocks(count, 1024, [&](int64_t begin, int64_t end) {
    std::vector<const Cell*> latest(scales(), nullptr);
    for (int64_t row = begin; row < end; ++row) {
      const float* at = points + 3 * row;
      int32_t x = cell_of(at[0], finest), y = cell_of(at[1], finest);
      float* out = values + row * width;
      for (int depth = 0; depth < scales(); ++depth, x >>= 1, y >>= 1, out += kValuesPerScale) {
        const Scale& scale = scales_[depth];
        const Cell*& cell = latest[depth];
        if (!cell || cell->x != x || cell->y != y) {
          const int32_t number = scale.index.find(x, y);
          if (number == ColumnIndex::kAbsent) throw std::invalid_argument("a point is off the map");
          cell = &scale.cells[number];
        }
        const float plane = cell->level + cell->slope[0] * (at[0] - (x + 0.5f) * scale.size) +
                            cell->slope[1] * (at[1] - (y + 0.5f) * scale.size);
        out[0] = (at[2] - plane) * fine_unit;
        out[1] = (at[2] - cell->opened) * fine_unit / (1 + depth);
        if (depth % 2 == 0) {
          out[2] = 4 * cell->roughness * fine_unit / (1 + depth);
          out[3] = (at[2] - cell->opened_bottom) * fine_unit / (1 + depth);
        } else {
          out[2] =
              30 * std::sqrt(cell->slope[0] * cell->slope[0] + cell->slope[1] * cell->slope[1]);
          out[3] = (cell->top - at[2]) / finest;
        }
      }
    }
    for (int64_t i = begin * width; i < end * width; ++i) values[i] = squashed(values[i]);
  });
}

}  // namespace mccli
