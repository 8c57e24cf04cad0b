// Numbers as the shortest text that reads back exactly. NumPy takes ten times as long over it.
#include "cpu/host_operations.h"
#include "cpu/number_text.h"

namespace mccli {
namespace {

template <class Real>
char* put_real(char* out, Real value) {
  const Real size = std::abs(value);
  if (std::isnan(value)) return std::copy_n("nan", 3, out);
  const bool plain = size == 0 || (size >= Real(1e-5) && size < Real(1e15));
  return write_real(out, out + kWidestNumber, value, plain);
}

char* put_number(char* out, const NumberColumn& column, int64_t row) {
  char* end = out + kWidestNumber;
  switch (column.type) {
    case 'f':
      return put_real(out, static_cast<const float*>(column.values)[row]);
    case 'd':
      return put_real(out, static_cast<const double*>(column.values)[row]);
    case 'u':
      return std::to_chars(out, end, static_cast<const uint64_t*>(column.values)[row]).ptr;
    default:
      return std::to_chars(out, end, static_cast<const int64_t*>(column.values)[row]).ptr;
  }
}

}  // namespace

int64_t format_rows(const NumberColumn* columns, int count, int64_t rows, char separator,
                    char* text) {
  char* out = text;
  for (int64_t row = 0; row < rows; ++row) {
    for (int column = 0; column < count; ++column) {
      out = put_number(out, columns[column], row);
      *out++ = column + 1 < count ? separator : '\n';
    }
  }
  return out - text;
}

}  // namespace mccli
