// Loops over OpenMP's threads, the pool that torch uses too.
#pragma once

#include <algorithm>
#include <exception>

#include "common/operations.h"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace mccli {

inline int thread_count() {
#ifdef _OPENMP
  return omp_in_parallel() ? 1 : omp_get_max_threads();
#else
  return 1;
#endif
}

inline void set_thread_count([[maybe_unused]] int count) {
#ifdef _OPENMP
  omp_set_num_threads(count);
#endif
}

inline int64_t block_count(int64_t size, int64_t grain) { return (size + grain - 1) / grain; }

// Calls body(task) for each task. An exception reaches the caller.
template <class Body>
void parallel_tasks(int64_t tasks, Body body) {
  if (tasks <= 1 || thread_count() == 1) {
    for (int64_t task = 0; task < tasks; ++task) body(task);
    return;
  }
  std::exception_ptr failure;
#pragma omp parallel for schedule(dynamic)
  for (int64_t task = 0; task < tasks; ++task) {
    try {
      body(task);
    } catch (...) {
#pragma omp critical
      failure = std::current_exception();
    }
  }
  if (failure) std::rethrow_exception(failure);
}

// Calls body(begin, end) on blocks of `grain` items. The blocks do not depend on the thread count.
template <class Body>
void parallel_blocks(int64_t size, int64_t grain, Body body) {
  parallel_tasks(block_count(size, grain),
                 [&](int64_t block) { body(block * grain, std::min(size, (block + 1) * grain)); });
}

// Many clouds get a thread each; a few share all the threads, one cloud after another.
template <class Body>
void for_each_cloud(int64_t clouds, Body body) {
  if (clouds >= 2 * thread_count()) return parallel_tasks(clouds, body);
  for (int64_t cloud = 0; cloud < clouds; ++cloud) body(cloud);
}

}  // namespace mccli
