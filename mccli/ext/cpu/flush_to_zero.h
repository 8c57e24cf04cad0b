// Tiny numbers would otherwise run a hundred times slower. It lasts for one scope of one thread.
#pragma once

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace mccli {

class FlushToZero {
#ifdef __SSE2__
 public:
  FlushToZero() { _mm_setcsr(saved_ | 0x8040); }
  ~FlushToZero() { _mm_setcsr(saved_); }

 private:
  unsigned saved_ = _mm_getcsr();
#endif
};

}  // namespace mccli
