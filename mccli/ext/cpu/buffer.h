// Working memory that is not zeroed first.
#pragma once

#include <memory>
#include <new>

#include "common/operations.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace mccli {

constexpr std::size_t kHugePage = 2 << 20;

// Faulting in small pages can cost more than the work that fills them.
template <class Item>
void prefer_huge_pages([[maybe_unused]] Item* items, [[maybe_unused]] int64_t size) {
#ifdef __linux__
  void* start = items;
  std::size_t bytes = size * sizeof(Item);
  if (bytes >= 2 * kHugePage && std::align(kHugePage, kHugePage, start, bytes)) {
    madvise(start, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
  }
#endif
}

template <class Item>
class Buffer {
 public:
  explicit Buffer(int64_t size = 0) {
    std::size_t bytes = size * sizeof(Item);
    const std::size_t alignment = bytes >= 2 * kHugePage ? kHugePage : 64;
    bytes = (bytes / alignment + 1) * alignment;
    const Release release{std::align_val_t{alignment}};
    items_ = {static_cast<Item*>(operator new(bytes, release.alignment)), release};
    prefer_huge_pages(items_.get(), bytes / sizeof(Item));
  }

  Item* data() const { return items_.get(); }
  Item& operator[](int64_t index) const { return items_.get()[index]; }

 private:
  struct Release {
    std::align_val_t alignment;
    void operator()(Item* items) const { operator delete(items, alignment); }
  };
  std::unique_ptr<Item, Release> items_{nullptr, Release{}};
};

}  // namespace mccli
