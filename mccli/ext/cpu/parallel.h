// Loops over OpenMP's threads, the pool that torch uses too. Without OpenMP, as under Apple's
// clang, each loop starts threads of its own.
#pragma once

#include <algorithm>
#include <exception>
#include <future>
#include <new>
#include <system_error>
#include <vector>

#include "common/operations.h"

#ifdef _OPENMP
#include <omp.h>
#else
#include <atomic>
#include <cstdlib>
#include <thread>
#endif

namespace mccli {

// A thread's first throw allocates its exception state, and aborts if there is no memory for that.
// So each thread asks for it before any work.
inline int prepare_to_throw() {
  const volatile int in_flight = std::uncaught_exceptions();
  return in_flight;
}
inline const int kPreparedOnLoading = prepare_to_throw();

// A thread that cannot start had no room for its stack.
template <class Work>
std::future<void> start_thread(Work work) {
  try {
    return std::async(std::launch::async, work);
  } catch (const std::system_error&) {
    throw std::bad_alloc();
  }
}

#ifdef _OPENMP

inline int thread_count() { return omp_in_parallel() ? 1 : omp_get_max_threads(); }
inline void set_thread_count(int count) { omp_set_num_threads(count); }

// OpenMP ends the process if it cannot start a thread, so they are tried first.
inline void check_room_for_threads() {
  thread_local int tried = 1;
  if (thread_count() <= tried) return;
  const std::vector<char> margin(1 << 20);
  std::vector<std::future<void> > trials(thread_count() - tried);
  for (auto& trial : trials) trial = start_thread([] {});  // each keeps its stack until joined
  tried = thread_count();
}

template <class Body>
void share_out(int64_t tasks, Body& body) {
  check_room_for_threads();
  std::exception_ptr failure;
#pragma omp parallel
  {
    prepare_to_throw();
#pragma omp for schedule(dynamic) nowait
    for (int64_t task = 0; task < tasks; ++task) {
      try {
        body(task);
      } catch (...) {
#pragma omp critical
        failure = std::current_exception();
      }
    }
  }
  if (failure) std::rethrow_exception(failure);
}

#else

inline int default_thread_count() {
  const char* asked = std::getenv("OMP_NUM_THREADS");
  return std::max<int>(1, asked ? std::atoi(asked) : std::thread::hardware_concurrency());
}

// Each caller's own, as in OpenMP. MinGW cannot link an inline thread_local that needs a call.
inline int& threads() {
  thread_local int count = default_thread_count();
  return count;
}
inline thread_local bool is_in_loop = false;

inline int thread_count() { return is_in_loop ? 1 : threads(); }
inline void set_thread_count(int count) { threads() = count; }

template <class Body>
void share_out(int64_t tasks, Body& body) {
  struct InLoop {
    InLoop() { is_in_loop = true; }
    ~InLoop() { is_in_loop = false; }
  };
  std::atomic<int64_t> next{0};
  const auto work = [&] {
    const InLoop in_loop;
    prepare_to_throw();
    for (int64_t task = next++; task < tasks; task = next++) body(task);
  };
  std::vector<std::future<void> > helpers(std::min<int64_t>(thread_count(), tasks) - 1);
  for (auto& helper : helpers) helper = start_thread(work);
  work();
  for (auto& helper : helpers) helper.get();
}

#endif

inline int64_t block_count(int64_t size, int64_t grain) { return (size + grain - 1) / grain; }

// Calls body(task) for each task. An exception reaches the caller.
template <class Body>
void parallel_tasks(int64_t tasks, Body body) {
  if (tasks > 1 && thread_count() > 1) return share_out(tasks, body);
  for (int64_t task = 0; task < tasks; ++task) body(task);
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
