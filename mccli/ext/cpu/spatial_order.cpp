#include "cpu/box.h"
#include "cpu/host_operations.h"
#include "cpu/radix_sort.h"

namespace mccli {
namespace {

constexpr int kAxisBits = 10;

// Puts two zeros after each of ten bits.
uint32_t spread(uint32_t bits) {
  bits = (bits | bits << 16) & 0x030000FF;
  bits = (bits | bits << 8) & 0x0300F00F;
  bits = (bits | bits << 4) & 0x030C30C3;
  return (bits | bits << 2) & 0x09249249;
}

}  // namespace

void spatial_order(const float* points, int64_t size, int32_t* order) {
  const Box<double> box = bounding_box(points, size);
  const double longest = std::max({box.side(0), box.side(1), box.side(2)});
  const double scale = longest > 0 ? ((1 << kAxisBits) - 1) / longest : 0;
  Buffer<uint64_t> items(size);
  parallel_blocks(size, 1 << 15, [&](int64_t begin, int64_t end) {
    for (int64_t i = begin; i < end; ++i) {
      uint32_t key = 0;
      for (int axis = 0; axis < 3; ++axis) {
        key |= spread(static_cast<uint32_t>((points[3 * i + axis] - box.low[axis]) * scale))
               << axis;
      }
      items[i] = keyed(key, i);
    }
  });
  radix_sort(items, size, 3 * kAxisBits);
  std::transform(items.data(), items.data() + size, order, row_of);
}

}  // namespace mccli
