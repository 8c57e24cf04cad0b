// A batch of clouds sorted into cells, which a warp looks up 27 at a time.
#pragma once

#include <vector>

#include "common/lattice.h"
#include "cuda/runtime.cuh"

namespace mccli {

// Cell coordinates wrap round, as on the CPU, so no bounding box is needed.
constexpr int kAxisBits = 13;
constexpr int kCellsAround = 27;

template <class Real>
struct Batch {
  const Real* points;
  const int64_t* starts;
  const double* radii;
  int64_t clouds, size;

  __device__ int64_t cloud_of(int64_t row) const { return range_of(starts, clouds, row); }
};

template <class Real>
Batch<Real> upload_batch(const Gpu& gpu, Clouds<Real> clouds, const double* radii) {
  return {clouds.points, gpu.upload(clouds.starts, clouds.count + 1),
          gpu.upload(radii, clouds.count), clouds.count, clouds.starts[clouds.count]};
}

__device__ inline uint64_t axis_field(uint64_t cell, int axis) {
  return (cell & ((1u << kAxisBits) - 1)) << (axis * kAxisBits);
}

template <class Real>
__device__ uint64_t cell_key(const Lattice& lattice, int64_t cloud, const Real* point) {
  uint64_t key = static_cast<uint64_t>(cloud) << (3 * kAxisBits);
  for (int axis = 0; axis < 3; ++axis) key |= axis_field(lattice.cell(point[axis], axis), axis);
  return key;
}

__device__ inline int64_t cloud_of_key(uint64_t key) { return key >> (3 * kAxisBits); }

__device__ inline int phase_of_key(uint64_t key) {
  return (key & 1) | (key >> kAxisBits & 1) << 1 | (key >> 2 * kAxisBits & 1) << 2;
}

// `which` is from 0 to 26.
__device__ inline uint64_t key_beside(uint64_t key, int which) {
  uint64_t beside = static_cast<uint64_t>(cloud_of_key(key)) << (3 * kAxisBits);
  for (int axis = 0; axis < 3; ++axis, which /= 3) {
    beside |= axis_field((key >> (axis * kAxisBits)) + which % 3 - 1, axis);
  }
  return beside;
}

template <class Real>
struct Cells {
  const Lattice* lattices;  // [clouds]
  const uint64_t* keys;     // [size], sorted
  const int32_t* rows;      // [size]
  const Real* points;       // [size, 3], in the same order, so that lanes read side by side
  int64_t size;

  __device__ int32_t begin(uint64_t key) const { return count_below(keys, size, key); }
  __device__ int32_t end(uint64_t key) const { return count_below(keys, size, key + 1); }
};

template <class Real>
__global__ void key_points(Batch<Real> batch, const Lattice* lattices, uint64_t* keys) {
  const int64_t row = thread_number();
  if (row >= batch.size) return;
  const int64_t cloud = batch.cloud_of(row);
  keys[row] = cell_key(lattices[cloud], cloud, batch.points + 3 * row);
}

template <class Real>
__global__ void gather_points(const Real* points, const int32_t* rows, int64_t size, Real* sorted) {
  const int64_t value = thread_number();
  if (value < 3 * size) sorted[value] = points[3 * int64_t{rows[value / 3]} + value % 3];
}

template <class Real>
Cells<Real> sort_into_cells(const Gpu& gpu, const Batch<Real>& batch, const double* host_radii,
                            uint64_t seed, Lattice (*lattice_of)(double, uint64_t)) {
  const int bits = 3 * kAxisBits + bits_for(batch.clouds);
  if (bits > 63) throw std::invalid_argument("at most 2^24 clouds fit in a batch on a GPU");
  std::vector<Lattice> host_lattices;
  for (int64_t i = 0; i < batch.clouds; ++i)
    host_lattices.push_back(lattice_of(host_radii[i], seed));
  const Lattice* lattices = gpu.upload(host_lattices.data(), batch.clouds);
  uint64_t* keys = gpu.scratch<uint64_t>(batch.size);
  uint64_t* sorted = gpu.scratch<uint64_t>(batch.size);
  int32_t* rows = gpu.scratch<int32_t>(batch.size);
  Real* points = gpu.scratch<Real>(3 * batch.size);
  gpu.per_thread(batch.size, key_points<Real>, batch, lattices, keys);
  sort_keys(gpu, keys, batch.size, bits, sorted, rows);
  gpu.per_thread(3 * batch.size, gather_points<Real>, batch.points, rows, batch.size, points);
  return {lattices, sorted, rows, points, batch.size};
}

}  // namespace mccli
