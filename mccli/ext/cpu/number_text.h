// Floating-point `from_chars` and `to_chars`, which libc++ and GCC before 11 lack in part.
// The C library stands in for them there, more slowly and with the same results.
#pragma once

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <limits>

namespace mccli {

#if defined(__cpp_lib_to_chars)

// Returns the number's end, or null if there is none.
inline const char* read_real(const char* begin, const char* end, double& value) {
  const auto [stop, error] = std::from_chars(begin, end, value);
  return error == std::errc() ? stop : nullptr;
}

// The shortest text that reads back exactly. Returns its end.
template <class Real>
char* write_real(char* begin, char* end, Real value, bool plain) {
  const auto style = plain ? std::chars_format::fixed : std::chars_format::scientific;
  return std::to_chars(begin, end, value, style).ptr;
}

#else

// Under a locale with a decimal comma this stops at the point, and the caller's slow path reads on.
inline const char* read_real(const char* begin, const char* end, double& value) {
  char text[64];
  int size = 0;
  for (; begin + size < end && size + 1 < int(sizeof text); ++size) {
    const char c = begin[size];
    if (c == '\0' || !std::strchr("0123456789.+-eEinfatyINFATY", c)) break;
    text[size] = c;
  }
  text[size] = '\0';
  char* stop;
  errno = 0;
  value = std::strtod(text, &stop);
  return stop == text || *text == '+' || errno ? nullptr : begin + (stop - text);
}

template <class Real>
char* write_real(char* begin, char* end, Real value, bool plain) {
  if (std::isinf(value)) {
    const char* word = value < 0 ? "-inf" : "inf";
    return std::copy_n(word, std::strlen(word), begin);
  }
  char text[48];
  const auto reads_back = [&](int decimals) {
    std::snprintf(text, sizeof text, "%.*e", decimals, double{value});
    return value == (sizeof(Real) == 4 ? std::strtof(text, nullptr) : std::strtod(text, nullptr));
  };
  int fewest = 0, enough = std::numeric_limits<Real>::max_digits10 - 1;
  while (fewest < enough) {
    const int middle = (fewest + enough) / 2;
    reads_back(middle) ? enough = middle : fewest = middle + 1;
  }
  reads_back(enough);
  if (plain) {
    const int exponent = std::atoi(std::strchr(text, 'e') + 1);
    std::snprintf(text, sizeof text, "%.*f", std::max(0, enough - exponent), double{value});
  }
  char* stop = std::copy_n(text, std::min<std::ptrdiff_t>(std::strlen(text), end - begin), begin);
  std::replace(begin, stop, ',', '.');  // whatever the locale
  return stop;
}

#endif

}  // namespace mccli
