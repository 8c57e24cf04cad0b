// Runs a kernel's threads as fibers, one block after another.
//
// A thread runs until it meets a barrier, and a warp as far as it can before the next one starts.
// That is as far from lockstep as CUDA allows, so a missing barrier gives a wrong answer in at
// least one of the orders.
#include <cuda_runtime.h>
#include <ucontext.h>

#include <algorithm>
#include <memory>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(...)
#define __sanitizer_finish_switch_fiber(...)
#endif

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

Order order = Order::kForward;
cudaError_t next_launch = cudaSuccess;

namespace {

constexpr std::size_t kStackBytes = 64 << 10;

struct Barrier {
  unsigned waiting = 0, passed = 0;
};

struct Warp {
  Barrier barrier;
  std::uint64_t values[2][32];  // two, so that a fast lane's next value overwrites nothing in use
};

struct Fiber {
  ucontext_t context;
  std::unique_ptr<char[]> stack{new char[kStackBytes]};
  const Barrier* barrier = nullptr;
  unsigned passed_before = 0;
  bool finished = false;

  bool can_run() const { return !finished && (!barrier || barrier->passed != passed_before); }
};

std::vector<Fiber> fibers(1024);
std::vector<Warp> warps;
std::vector<float> shared;
Barrier block_barrier;
const std::function<void()>* kernel;
ucontext_t scheduler;
[[maybe_unused]] const void* scheduler_stack;
[[maybe_unused]] std::size_t scheduler_stack_bytes;

void arrive_in_fiber() {
  __sanitizer_finish_switch_fiber(nullptr, &scheduler_stack, &scheduler_stack_bytes);
}

void yield() {
  __sanitizer_start_switch_fiber(nullptr, scheduler_stack, scheduler_stack_bytes);
  swapcontext(&fibers[threadIdx.x].context, &scheduler);
  arrive_in_fiber();
}

// A fiber serves the same thread of every block, which saves making it anew.
void fiber_main() {
  arrive_in_fiber();
  for (;;) {
    (*kernel)();
    fibers[threadIdx.x].finished = true;
    yield();
  }
}

void resume(unsigned thread) {
  threadIdx.x = thread;
  __sanitizer_start_switch_fiber(nullptr, fibers[thread].stack.get(), kStackBytes);
  swapcontext(&scheduler, &fibers[thread].context);
  __sanitizer_finish_switch_fiber(nullptr, nullptr, nullptr);
}

// Even the last to arrive yields, so that the chosen order holds after a barrier too.
void wait_at(Barrier& barrier, unsigned members) {
  Fiber& fiber = fibers[threadIdx.x];
  fiber.barrier = &barrier;
  fiber.passed_before = barrier.passed;
  if (++barrier.waiting == members) barrier = {0, barrier.passed + 1};
  yield();
  fiber.barrier = nullptr;
}

std::vector<unsigned> in_order(unsigned count) {
  static std::mt19937 random;
  std::vector<unsigned> items(count);
  std::iota(items.begin(), items.end(), 0);
  if (order == Order::kBackward) std::reverse(items.begin(), items.end());
  if (order == Order::kShuffled) std::shuffle(items.begin(), items.end(), random);
  return items;
}

bool run_warp(unsigned warp) {
  const std::vector<unsigned> lanes = in_order(32);
  for (bool any = false;; any = true) {
    bool moved = false;
    for (unsigned lane : lanes) {
      if (!fibers[32 * warp + lane].can_run()) continue;
      resume(32 * warp + lane);
      moved = true;
    }
    if (!moved) return any;
  }
}

bool run_block(std::size_t shared_bytes) {
  shared = std::vector<float>(shared_bytes / sizeof(float), NAN);
  warps.assign(blockDim.x / 32, {});
  block_barrier = {};
  const auto first = fibers.begin(), last = first + blockDim.x;
  std::for_each(first, last, [](Fiber& fiber) { fiber.finished = false, fiber.barrier = nullptr; });
  for (bool moved = true; moved;) {
    moved = false;
    for (unsigned warp : in_order(warps.size())) moved |= run_warp(warp);
  }
  return std::all_of(first, last, [](const Fiber& fiber) { return fiber.finished; });
}

void start_fiber(Fiber& fiber) {
  getcontext(&fiber.context);
  fiber.context.uc_stack = {fiber.stack.get(), 0, kStackBytes};
  makecontext(&fiber.context, fiber_main, 0);
  fiber.context.uc_stack = {};  // or AddressSanitizer forgets the stack's guards at each switch
}

}  // namespace

const std::uint64_t* exchange(std::uint64_t value) {
  Warp& warp = warps[threadIdx.x / 32];
  std::uint64_t* values = warp.values[warp.barrier.passed % 2];
  values[threadIdx.x % 32] = value;
  wait_at(warp.barrier, 32);
  return values;
}

cudaError_t run(const cudaLaunchConfig_t& config, const std::function<void()>& body) {
  if (next_launch != cudaSuccess) return std::exchange(next_launch, cudaSuccess);
  gridDim = config.gridDim;
  blockDim = config.blockDim;
  if (blockDim.x == 0 || blockDim.x % 32 || blockDim.x > 1024 || gridDim.x == 0 || gridDim.y == 0 ||
      gridDim.y > 65535 || config.dynamicSmemBytes > 48 << 10) {
    return cudaErrorInvalidValue;
  }
  kernel = &body;
  std::for_each(fibers.begin(), fibers.begin() + blockDim.x, start_fiber);
  for (unsigned block : in_order(gridDim.x * gridDim.y)) {
    blockIdx = dim3(block % gridDim.x, block / gridDim.x);
    if (!run_block(config.dynamicSmemBytes)) return cudaErrorDeadlock;
  }
  return cudaSuccess;
}

}  // namespace emulator

float* shared_memory() { return emulator::shared.data(); }
void __syncthreads() { emulator::wait_at(emulator::block_barrier, blockDim.x); }
