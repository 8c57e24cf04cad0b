// The fast path for regular tables of numbers. Anything else is left to the Python reader.
#include <cstring>
#include <vector>

#include "cpu/host_operations.h"
#include "cpu/number_text.h"
#include "cpu/parallel.h"

namespace mccli {
namespace {

constexpr int64_t kBlockBytes = 1 << 20;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

class RowParser {
 public:
  RowParser(const char* begin, const char* end, char separator)
      : at_(begin), end_(end), separator_(separator) {}

  // Moves to the next row, past empty lines.
  bool next_row() {
    while (skip_blanks(), at_ < end_ && *at_ == '\n') ++at_;
    return at_ < end_;
  }

  void skip_row() {
    const void* newline = std::memchr(at_, '\n', end_ - at_);
    at_ = newline ? static_cast<const char*>(newline) : end_;
  }

  bool parse_row(int width, double* values, uint8_t* fractional) {
    for (int column = 0; column < width; ++column) {
      if (!parse_number(values[column], fractional[column])) return false;
      const char* number_end = at_;
      skip_blanks();
      if (column + 1 == width) break;
      if (separator_ == ' ' ? at_ == number_end : at_ == end_ || *at_++ != separator_) return false;
      skip_blanks();
    }
    return at_ == end_ || *at_ == '\n';
  }

  const char* position() const { return at_; }

 private:
  void skip_blanks() {
    while (at_ < end_ && (*at_ == ' ' || *at_ == '\r' || (*at_ == '\t' && separator_ != '\t')))
      ++at_;
  }

  bool parse_number(double& value, uint8_t& fractional) {
    const char* digits = at_ + (at_ < end_ && *at_ == '-');
    const char* stop = read_real(at_, end_, value);
    if (!stop) return false;
    at_ = stop;
    if (!std::all_of(digits, stop, is_digit)) return (fractional = true);
    // A double would round a long integer, and "007" is a name.
    return stop - digits <= 15 && (*digits != '0' || stop - digits == 1);
  }

  const char *at_, *end_;
  char separator_;
};

}  // namespace

TextBlocks find_rows(const char* text, int64_t size, int64_t most_rows, char separator) {
  TextBlocks blocks{{0}, {0}};
  RowParser parser(text, text + size, separator);
  int64_t rows = 0;
  for (; rows < most_rows && parser.next_row(); ++rows) {
    if (parser.position() - text - blocks.starts.back() > kBlockBytes) {
      blocks.starts.push_back(parser.position() - text);
      blocks.first_rows.push_back(rows);
    }
    parser.skip_row();
  }
  blocks.starts.push_back(parser.position() - text);
  blocks.first_rows.push_back(rows);
  return blocks;
}

bool parse_rows(const char* text, const TextBlocks& blocks, int width, char separator,
                double* values, uint8_t* fractional) {
  const int64_t count = blocks.starts.size() - 1;
  std::vector<std::vector<uint8_t>> flags(count);
  parallel_tasks(count, [&](int64_t block) {
    RowParser parser(text + blocks.starts[block], text + blocks.starts[block + 1], separator);
    std::vector<uint8_t> own(width + 64);  // padded past a cache line that others write
    for (int64_t row = blocks.first_rows[block]; parser.next_row(); ++row) {
      if (!parser.parse_row(width, values + row * width, own.data())) return;
    }
    flags[block] = std::move(own);
  });
  std::fill_n(fractional, width, 0);
  for (const auto& own : flags) {
    if (own.empty()) return false;
    for (int column = 0; column < width; ++column) fractional[column] |= own[column];
  }
  return true;
}

}  // namespace mccli
