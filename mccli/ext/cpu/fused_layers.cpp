#include "cpu/fused_layers.h"

#include "cpu/buffer.h"
#include "cpu/flush_to_zero.h"
#include "cpu/instruction_sets.h"
#include "cpu/parallel.h"

namespace mccli {

// One thread's stack of blocks. Their padding, in rows and in columns, is computed but never used.
struct FusedLayers::Machine {
  Machine(int blocks, int widest) : memory(int64_t{blocks} * kBlockRows * widest) {
    for (int64_t i = 0; i < blocks; ++i) spare.push_back(&memory[i * kBlockRows * widest]);
  }

  Block& top() { return stack.back(); }

  Block& push(int width, int stride) {
    stack.push_back({spare.back(), rows, width, stride});
    spare.pop_back();
    return top();
  }

  void drop(int below = 0) {
    spare.push_back(stack.end()[-1 - below].values);
    stack.erase(stack.end() - 1 - below);
  }

  Rows neighbours(ReceptiveFields& fields) { return {fields.block(first, scratch), 0, rows}; }

  Buffer<float> memory;
  std::vector<float*> spare;
  std::vector<Block> stack;
  ReceptiveFields::Scratch scratch;
  int64_t first = 0;
  int rows = 0;
};

void FusedLayers::pushes(int width) {
  widths_.push_back(width);
  widest_ = std::max<int>(widest_, block_count(width, kWidestVector) * kWidestVector);
  deepest_ = std::max(deepest_, depth());
}

void FusedLayers::load(const float* values, int width, const int64_t* picked) {
  pushes(width);
  steps_.push_back([=, rows = rows_](Machine& machine) {
    const Block& to = machine.push(width, to_fours(width));
    for (int row = 0; row < to.rows; ++row) {
      const int64_t ahead = machine.first + row + kBlockRows;
      if (picked && ahead < rows) __builtin_prefetch(values + picked[ahead] * width);
      const int64_t from = picked ? picked[machine.first + row] : machine.first + row;
      std::copy_n(values + from * width, width, to.values + row * to.stride);
    }
  });
}

void FusedLayers::convolve(ReceptiveFields& fields, SharedMlp mlp, const float* mix,
                           const float* features, int width) {
  pushes(width);
  steps_.push_back([=, &fields](Machine& machine) {
    const Block& to = machine.push(width, to_fours(width));
    kernels().shared_forward(machine.neighbours(fields), mlp, mix, features, to.stride, to.values);
  });
}

void FusedLayers::moments(ReceptiveFields& fields, SharedMlp mlp, const float* features,
                          int channels) {
  pushes(mlp.width * channels);
  steps_.push_back([=, &fields](Machine& machine) {
    const Block& to = machine.push(mlp.width * channels, mlp.width * channels);
    kernels().moments_forward(machine.neighbours(fields), mlp, features, channels, to.values);
  });
}

void FusedLayers::dense(Dense layer, int outputs, bool with_relu) {
  pushes(layer.outputs);
  widths_.pop_back();
  widths_.back() = outputs;
  steps_.push_back([=](Machine& machine) {
    const Block from = machine.top();
    kernels().dense_block(layer, from, machine.push(outputs, layer.outputs),
                          with_relu ? Ending::kRelu : Ending::kPlain);
    machine.drop(1);
  });
}

void FusedLayers::layer_norm(const float* scale, const float* shift) {
  steps_.push_back([=](Machine& machine) { kernels().layer_norm(machine.top(), scale, shift); });
}

void FusedLayers::affine(const float* scale, const float* shift) {
  steps_.push_back([=](Machine& machine) { kernels().affine(machine.top(), scale, shift); });
}

void FusedLayers::relu() {
  steps_.push_back([](Machine& machine) { kernels().relu(machine.top()); });
}

void FusedLayers::add() {
  widths_.pop_back();
  steps_.push_back([](Machine& machine) {
    kernels().add(machine.stack.end()[-2], machine.top());
    machine.drop();
  });
}

void FusedLayers::run(float* out) const {
  prefer_huge_pages(out, rows_ * width());
  const int64_t blocks = std::clamp<int64_t>(rows_ / kBlockRows / (8 * thread_count()), 1, 64);
  parallel_blocks(rows_, blocks * kBlockRows, [&](int64_t begin, int64_t end) {
    [[maybe_unused]] const FlushToZero guard;
    Machine machine(deepest_, widest_);
    for (machine.first = begin; machine.first < end; machine.first += kBlockRows) {
      machine.rows = static_cast<int>(std::min<int64_t>(kBlockRows, end - machine.first));
      for (const auto& step : steps_) step(machine);
      const Block result = machine.top();
      for (int row = 0; row < result.rows; ++row) {
        std::copy_n(result.values + row * result.stride, result.width,
                    out + (machine.first + row) * result.width);
      }
      machine.drop();
    }
  });
}

}  // namespace mccli
