#include <numeric>

#include "cpu/host_operations.h"

namespace mccli {

void connected_pieces(const int32_t* neighbours, int64_t size, int k, int32_t* pieces) {
  std::iota(pieces, pieces + size, 0);
  const auto first_of = [&](int32_t row) {
    while (pieces[row] != row) row = pieces[row] = pieces[pieces[row]];
    return row;
  };
  for (int64_t link = 0; link < size * k; ++link) {
    if (neighbours[link] < 0) continue;
    const int32_t a = first_of(link / k), b = first_of(neighbours[link]);
    (a < b ? pieces[b] : pieces[a]) = a < b ? a : b;
  }
  int32_t count = 0;  // a row's parent comes before it, and so is numbered already
  for (int64_t row = 0; row < size; ++row) {
    pieces[row] = pieces[row] == row ? count++ : pieces[pieces[row]];
  }
}

}  // namespace mccli
