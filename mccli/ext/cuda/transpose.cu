// A stable sort of the edges by their other end.
#include "cuda/runtime.cuh"

namespace mccli {
namespace {

__global__ void key_edges(Graph graph, uint64_t* keys) {
  if (thread_number() < graph.edges) keys[thread_number()] = graph.indices[thread_number()];
}

__global__ void find_offsets(const uint64_t* sorted, int64_t edges, int64_t columns,
                             int64_t* offsets) {
  const int64_t column = thread_number();
  if (column <= columns) offsets[column] = count_below<uint64_t>(sorted, edges, column);
}

__global__ void move_edges(Graph graph, const int32_t* order, int32_t* indices, float* samples) {
  const int64_t place = thread_number() / 4, part = thread_number() % 4;
  if (place >= graph.edges) return;
  samples[4 * place + part] = graph.samples[4 * int64_t{order[place]} + part];
  if (part == 0) indices[place] = range_of(graph.offsets, graph.rows, order[place]);
}

}  // namespace

void transpose(const Context& context, Graph graph, int64_t columns, int64_t* offsets,
               int32_t* indices, float* samples) {
  const Gpu gpu(context);
  uint64_t* keys = gpu.scratch<uint64_t>(graph.edges);
  uint64_t* sorted = gpu.scratch<uint64_t>(graph.edges);
  int32_t* order = gpu.scratch<int32_t>(graph.edges);
  gpu.per_thread(graph.edges, key_edges, graph, keys);
  sort_keys(gpu, keys, graph.edges, bits_for(columns), sorted, order);
  gpu.per_thread(columns + 1, find_offsets, sorted, graph.edges, columns, offsets);
  gpu.per_thread(4 * graph.edges, move_edges, graph, order, indices, samples);
}

}  // namespace mccli
