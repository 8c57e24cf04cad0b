// A stable, threaded sort of 64-bit items by a key in their upper half.
#pragma once

#include <vector>

#include "cpu/buffer.h"
#include "cpu/parallel.h"

namespace mccli {

inline uint64_t keyed(uint32_t key, int64_t row) { return uint64_t{key} << 32 | uint32_t(row); }
inline uint32_t key_of(uint64_t item) { return item >> 32; }
inline uint32_t row_of(uint64_t item) { return static_cast<uint32_t>(item); }

inline void radix_sort(Buffer<uint64_t>& items, int64_t size, int key_bits) {
  const int widest_digit = size < 4096 ? 8 : 11;
  const int passes = static_cast<int>(block_count(key_bits, widest_digit));
  const int digit_bits = static_cast<int>(block_count(key_bits, passes));
  const int64_t digits = int64_t{1} << digit_bits;
  const int64_t grain = std::max<int64_t>(block_count(size, thread_count()), 1 << 15);
  const int64_t blocks = block_count(size, grain);
  Buffer<uint64_t> sorted(size);
  std::vector<uint32_t> places(blocks * digits);
  for (int shift = 32; shift < 32 + key_bits; shift += digit_bits) {
    const uint64_t* from = items.data();
    uint64_t* to = sorted.data();
    std::fill(places.begin(), places.end(), 0);
    parallel_blocks(size, grain, [=, &places](int64_t begin, int64_t end) {
      uint32_t* counts = &places[begin / grain * digits];
      for (int64_t i = begin; i < end; ++i) ++counts[from[i] >> shift & (digits - 1)];
    });
    uint32_t total = 0;
    for (int64_t digit = 0; digit < digits; ++digit) {
      for (int64_t block = 0; block < blocks; ++block) {
        std::swap(total, places[block * digits + digit]);
        total += places[block * digits + digit];
      }
    }
    parallel_blocks(size, grain, [=, &places](int64_t begin, int64_t end) {
      uint32_t* next = &places[begin / grain * digits];
      for (int64_t i = begin; i < end; ++i) to[next[from[i] >> shift & (digits - 1)]++] = from[i];
    });
    std::swap(items, sorted);
  }
}

}  // namespace mccli
