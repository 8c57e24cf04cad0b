// Working memory that is not zeroed first.
#pragma once

#include <cstdlib>
#include <memory>
#include <new>

#include "common/operations.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace mccli {

template <class Item>
class Buffer {
 public:
  explicit Buffer(int64_t size = 0) {
    // Faulting in small pages costs more than sorting what they hold.
    constexpr std::size_t kHugePage = 2 << 20;
    std::size_t bytes = size * sizeof(Item);
    const std::size_t alignment = bytes >= 2 * kHugePage ? kHugePage : 64;
    bytes = (bytes / alignment + 1) * alignment;
    items_.reset(static_cast<Item*>(std::aligned_alloc(alignment, bytes)));
    if (!items_) throw std::bad_alloc();
#ifdef __linux__
    if (alignment == kHugePage) madvise(items_.get(), bytes, MADV_HUGEPAGE);
#endif
  }

  Item* data() const { return items_.get(); }
  Item& operator[](int64_t index) const { return items_.get()[index]; }

 private:
  struct Release {
    void operator()(Item* items) const { std::free(items); }
  };
  std::unique_ptr<Item, Release> items_;
};

}  // namespace mccli
