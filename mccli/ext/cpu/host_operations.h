// Operations that run on the CPU alone. They prepare a cloud or finish a result.
#pragma once

#include <vector>

#include "common/operations.h"

namespace mccli {

// keep [size], with `count` ones. Returns the radius at which the result is a maximal sample.
double poisson_count(const double* points, int64_t size, int64_t count, uint64_t seed,
                     uint8_t* keep);

// nearest [size]: the row of each point's nearest among those that `poisson_disk` keeps
void poisson_nearest(const float* points, int64_t size, double radius, uint64_t seed,
                     int32_t* nearest);

// picks [count], starting from the row `first`
void farthest_points(const float* points, int64_t size, int64_t count, int64_t first,
                     int32_t* picks);

// order [size]: rows along a Z-order curve, which keeps neighbours close in memory
void spatial_order(const float* points, int64_t size, int32_t* order);

// Each point with a normal and its nearest neighbours, itself among them.
struct Surface {
  const float* points;        // [size, 3]
  const float* normals;       // [size, 3], unit, of either sign
  const int32_t* neighbours;  // [size, k], nearest first
  int64_t size;
  int k;
};

// normals [size, 3]: of the least-squares plane through each row of `neighbours`
void fit_planes(const float* points, const int32_t* neighbours, int64_t size, int k,
                float* normals);

// The same through the first k, k / 2, ... or `fewest` of each row, whichever fit has the least
// doubt [size]: its variance across over its variance along, divided by its size to `power`.
void fit_best_planes(const float* points, const int32_t* neighbours, int64_t size, int k,
                     int fewest, float power, float* normals, float* doubts);

// visible [size], to a distant viewer along the unit vector `view`
void visible_from(Surface, const float* view, uint8_t* visible);

// signs [size]: +1 or -1, making the normals consistent, and outward where there is an outside.
// A piece with no clear outside faces `preferred`.
void orient(Surface, const float* preferred, float* signs);

// The same, facing the free space inside. Where a top is open, it is along z.
void orient_inward(Surface, float* signs);

// pieces [size]: numbered from 0. `neighbours` [size, k] are the links, and negative ones are none.
void connected_pieces(const int32_t* neighbours, int64_t size, int k, int32_t* pieces);

// corners [triangles, 3, 3]. distances and hits [rays]: infinity and -1 where a ray meets nothing.
void cast_rays(const float* corners, int64_t triangles, const float* origins,
               const float* directions, int64_t rays, float* distances, int32_t* hits);

struct NumberColumn {
  const void* values;
  char type;  // f: float, d: double, i: int64, u: uint64
};
constexpr int kWidestNumber = 31;

// Returns the length of `text`, which needs room for kWidestNumber + 1 characters a number.
int64_t format_rows(const NumberColumn*, int count, int64_t rows, char separator, char* text);

// Runs of whole lines, to be parsed in parallel. The last entry of each list is the end.
struct TextBlocks {
  std::vector<int64_t> starts, first_rows;
};
TextBlocks find_rows(const char* text, int64_t size, int64_t most_rows, char separator);

// values [rows, width], fractional [width]. False if a line is not `width` plain numbers.
bool parse_rows(const char* text, const TextBlocks&, int width, char separator, double* values,
                uint8_t* fractional);

}  // namespace mccli
