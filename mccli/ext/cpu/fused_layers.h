// Runs several layers of a network on one block of rows after another, so that what passes between
// them stays in cache.
//
// The layers are listed as for a stack machine. `load`, `convolve` and `moments` push a block,
// `add` joins the top two, and the others change the top one. No array is copied: each must outlive
// `run`.
#pragma once

#include <functional>
#include <vector>

#include "cpu/receptive_fields.h"

namespace mccli {

class FusedLayers {
 public:
  explicit FusedLayers(int64_t rows) : rows_(rows) {}

  int64_t rows() const { return rows_; }
  int depth() const { return static_cast<int>(widths_.size()); }
  int width(int below = 0) const { return widths_.at(depth() - 1 - below); }

  // values [any, width], of which `picked` [rows] are taken, or all if it is null
  void load(const float* values, int width, const int64_t* picked);
  // mix [mlp.width, channels] and features [sources, channels], with `width` padded to fours
  void convolve(ReceptiveFields&, SharedMlp, const float* mix, const float* features, int width);
  // The first half of a multi-feature convolution, whose second is a dense layer.
  void moments(ReceptiveFields&, SharedMlp, const float* features, int channels);
  void dense(Dense, int outputs, bool with_relu);
  // scale and shift [width padded to fours]
  void layer_norm(const float* scale, const float* shift);
  void affine(const float* scale, const float* shift);
  void relu();
  void add();

  // out [rows, width]
  void run(float* out) const;

 private:
  struct Machine;
  void pushes(int width);

  int64_t rows_;
  std::vector<std::function<void(Machine&)>> steps_;
  std::vector<int> widths_;  // of the blocks on the stack
  int widest_ = 0, deepest_ = 0;
};

}  // namespace mccli
