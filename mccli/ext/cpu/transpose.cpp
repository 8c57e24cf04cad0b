// A counting sort of the edges by their other end.
#include <cstring>
#include <vector>

#include "cpu/parallel.h"

namespace mccli {

void transpose(const Context&, Graph graph, int64_t columns, int64_t* offsets, int32_t* indices,
               float* samples) {
  const int64_t blocks = std::clamp<int64_t>(graph.edges >> 16, 1, std::min(thread_count(), 8));
  const int64_t grain = std::max<int64_t>(1, block_count(graph.rows, blocks));
  std::vector<int64_t> places(blocks * columns);
  parallel_blocks(graph.rows, grain, [&](int64_t begin, int64_t end) {
    int64_t* counts = places.data() + begin / grain * columns;
    for (int64_t edge = graph.offsets[begin]; edge < graph.offsets[end]; ++edge) {
      ++counts[graph.indices[edge]];
    }
  });
  int64_t total = 0;
  for (int64_t column = 0; column < columns; ++column) {
    offsets[column] = total;
    for (int64_t block = 0; block < blocks; ++block) {
      std::swap(total, places[block * columns + column]);
      total += places[block * columns + column];
    }
  }
  offsets[columns] = total;
  parallel_blocks(graph.rows, grain, [&](int64_t begin, int64_t end) {
    int64_t* next = places.data() + begin / grain * columns;
    for (int64_t row = begin; row < end; ++row) {
      for (int64_t edge = graph.offsets[row]; edge < graph.offsets[row + 1]; ++edge) {
        const int64_t place = next[graph.indices[edge]]++;
        indices[place] = static_cast<int32_t>(row);
        std::memcpy(samples + 4 * place, graph.samples + 4 * edge, 4 * sizeof(float));
      }
    }
  });
}

}  // namespace mccli
