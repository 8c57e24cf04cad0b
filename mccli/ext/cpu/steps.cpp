// From each cell, eight profiles of the cells' lowest points run outwards. Along each:
//   step   a change of height that the slope on both sides does not explain
//   drop   the most that steps lead down, net of those that lead up. The rise is its opposite
//   run    the stretch before the first step
// A roof of any width has drops on most sides, and runs that are smooth and bare. A terrace has
// drops on one side and rises on the other, and a hill has neither.
#include "cpu/steps.h"

#include <cmath>
#include <functional>
#include <stdexcept>
#include <tuple>

namespace mccli {
namespace {

constexpr int kDirections = 8;
constexpr int kWidestGap = 16;  // in cells; a wider one ends a profile
constexpr float kLeastStep = 1.5f, kLeastCover = 2.5f, kLongestMean = 100;  // metres

struct Cell {
  int32_t x, y;
  float low, top;
};

// Between two neighbouring cells of a profile.
struct Interval {
  float length, excess, sharpness;  // the excess is the change of height beyond the slope's
  bool is_step;
};

// Steps of one sign, summed from the far end of a profile. It leaks, so that errors do not add up.
struct NetSteps {
  float height = 0, distance = 0, sharpness = 0;

  void pass(const Interval& interval, float step) {
    if (step > 0) sharpness += (interval.sharpness - sharpness) * step / (height + step);
    distance = step > 0 ? 0 : distance + interval.length;
    height += step - 0.08f * std::abs(step) - 0.003f * interval.length;
    if (height < 0 || distance > Steps::kReach) height = 0;
  }
};

// What lies ahead of a cell in one direction.
struct View {
  NetSteps drop, rise;
  float first = 0, run = 0, roughness = 0, cover = 0;

  void pass(const Interval& interval, float sign, const Cell& ahead) {
    const float step = interval.is_step ? sign * interval.excess : 0;
    drop.pass(interval, -step);
    rise.pass(interval, step);
    run = interval.is_step ? 0 : std::min(run + interval.length, Steps::kReach);
    first = interval.is_step ? step : run < Steps::kReach ? first : 0;
    if (interval.is_step) return;
    const float share = interval.length / std::min(run, kLongestMean);
    roughness += share * (std::min(std::abs(interval.excess), 0.5f) - roughness);
    cover += share * ((ahead.top - ahead.low > kLeastCover) - cover);
  }
};

// A cell's views in all directions. The last four are weighted sums.
struct Panorama {
  float drops[kDirections], rises[kDirections], downs, ups, runs, roughness, cover, sharpness;

  void add(int direction, const View& view) {
    drops[direction] = view.drop.height, rises[direction] = view.rise.height;
    downs += view.first < 0, ups += view.first > 0, runs += view.run;
    roughness += view.run * view.roughness, cover += view.run * view.cover;
    sharpness += view.drop.height * view.drop.sharpness;
  }

  std::array<float, Steps::kValues> values() {
    float ridge = 0, dropped = 0;
    for (int i = 0; i < kDirections; i += 2) {
      ridge = std::max(ridge, std::min(drops[i], drops[i + 1]));
      dropped += drops[i] + drops[i + 1];
    }
    std::sort(drops, drops + kDirections, std::greater<>());
    std::sort(rises, rises + kDirections, std::greater<>());
    const auto scaled = [](float height) { return 0.6f * std::log1p(std::min(height, 60.0f)); };
    const float rough = roughness / (runs + 1);
    return {scaled(drops[0]),
            scaled(drops[2]),
            scaled(drops[4]),
            scaled(drops[7]),
            scaled(ridge),
            scaled(rises[0]),
            scaled(rises[3]),
            downs / 4,
            ups / 4,
            0.5f * std::log1p(runs / (kDirections * Steps::kCell)) - 1,
            3 * rough / (rough + 0.05f) - 1,
            2 * std::sqrt(std::max(cover, 0.0f) / (runs + 1)),
            1.5f * sharpness / (dropped + 1)};
  }
};

// Of the `Width` values around one, mirrored at the ends.
template <int Width>
float median_around(const std::vector<float>& values, int middle) {
  const int last = static_cast<int>(values.size()) - 1;
  float window[Width];
  for (int i = 0; i < Width; ++i) {
    window[i] = values[std::max(last - std::abs(last - std::abs(middle + i - Width / 2)), 0)];
  }
  for (int pass = 0; pass <= Width / 2; ++pass) {
    for (int i = 1; i < Width - pass; ++i) {
      const float a = window[i - 1], b = window[i];
      window[i - 1] = std::min(a, b), window[i] = std::max(a, b);
    }
  }
  return window[Width / 2];
}

struct Stop {
  int64_t line;
  int32_t place, cell;
};

std::vector<Interval> intervals_of(const std::vector<Cell>& cells, const Stop* stops, int count,
                                   float stride) {
  std::vector<float> lows(count), slopes(count - 1);
  std::vector<Interval> intervals(count - 1);
  for (int i = 0; i < count; ++i) lows[i] = cells[stops[i].cell].low;
  // The median removes single pits and crowns, and keeps steps and slopes.
  const auto level = [&](int i) { return i % (count - 1) ? median_around<3>(lows, i) : lows[i]; };
  for (int i = 0; i + 1 < count; ++i) {
    intervals[i].length = stride * (stops[i + 1].place - stops[i].place);
    slopes[i] = (level(i + 1) - level(i)) / intervals[i].length;
  }
  for (int i = 0; i + 1 < count; ++i) {
    Interval& interval = intervals[i];
    const float trend = count > 4 ? median_around<5>(slopes, i) : 0;
    const float doubt =
        0.5f * std::abs(trend) * interval.length + 0.2f * (interval.length - stride);
    interval.excess = (slopes[i] - trend) * interval.length;
    interval.is_step = std::abs(interval.excess) > kLeastStep + doubt;
    const float beside =
        std::max(i > 0 ? std::abs(slopes[i - 1]) : 0, i + 2 < count ? std::abs(slopes[i + 1]) : 0);
    interval.sharpness = std::max(1 - 3 * beside / (std::abs(slopes[i]) + 1e-6f), 0.0f);
  }
  return intervals;
}

// Fills two opposite directions.
void look_along(const std::vector<Cell>& cells, int dx, int dy, int direction,
                std::vector<Panorama>& panoramas) {
  std::vector<Stop> all(cells.size());
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const Cell& cell = cells[i];
    all[i] = {int64_t{cell.x} * dy - int64_t{cell.y} * dx, dx ? cell.x : cell.y, int32_t(i)};
  }
  std::sort(all.begin(), all.end(), [](const Stop& a, const Stop& b) {
    return std::tie(a.line, a.place) < std::tie(b.line, b.place);
  });
  const float stride = Steps::kCell * std::sqrt(float(dx * dx + dy * dy));
  for (std::size_t begin = 0, end = 1; begin < all.size(); begin = end++) {
    while (end < all.size() && all[end].line == all[begin].line &&
           all[end].place <= all[end - 1].place + kWidestGap) {
      ++end;
    }
    const Stop* stops = &all[begin];
    const int count = static_cast<int>(end - begin);
    const std::vector<Interval> intervals = intervals_of(cells, stops, count, stride);
    View forwards, backwards;
    for (int i = 0, j = count - 2; j >= 0; ++i, --j) {
      backwards.pass(intervals[i], -1, cells[stops[i].cell]);
      panoramas[stops[i + 1].cell].add(direction, backwards);
      forwards.pass(intervals[j], 1, cells[stops[j + 1].cell]);
      panoramas[stops[j].cell].add(direction + 1, forwards);
    }
  }
}

}  // namespace

Steps::Steps(const float* points, int64_t size) {
  std::vector<Cell> cells;
  for (const float* at = points; at < points + 3 * size; at += 3) {
    const int32_t x = cell_of(at[0], kCell), y = cell_of(at[1], kCell);
    const std::size_t number = index_.insert(x, y);
    if (number == cells.size()) cells.push_back({x, y, at[2], at[2]});
    cells[number].low = std::min(cells[number].low, at[2]);
    cells[number].top = std::max(cells[number].top, at[2]);
  }
  std::vector<Panorama> panoramas(cells.size(), Panorama{});
  constexpr int kAxes[kDirections / 2][2] = {{1, 0}, {0, 1}, {1, 1}, {1, -1}};
  for (int axis = 0; axis < kDirections / 2; ++axis) {
    look_along(cells, kAxes[axis][0], kAxes[axis][1], 2 * axis, panoramas);
  }
  values_.reserve(cells.size());
  for (Panorama& panorama : panoramas) values_.push_back(panorama.values());
}

void Steps::describe(const float* points, int64_t count, float* values) const {
  for (const float* at = points; at < points + 3 * count; at += 3, values += kValues) {
    const int32_t number = index_.find(cell_of(at[0], kCell), cell_of(at[1], kCell));
    if (number == ColumnIndex::kAbsent) throw std::invalid_argument("a point is off the map");
    std::copy_n(values_[number].data(), kValues, values);
  }
}

}  // namespace mccli
