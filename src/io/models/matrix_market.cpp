#include "io/models/matrix_market.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "base/matrix.hpp"
#include "base/text.hpp"
#include "io/text/text_file.hpp"

namespace gridid::io {
namespace {

using Matrix = Eigen::SparseMatrix<Complex>;
using Words = std::vector<std::string_view>;

Words split(std::string_view line) {
  Words words;
  for (std::size_t start = 0; start < line.size();) {
    const std::size_t end = std::min(line.find_first_of(" \t", start), line.size());
    words.push_back(line.substr(start, end - start));
    start = line.find_first_not_of(" \t", end);
  }
  return words;
}

class Reader {
 public:
  Reader(const std::filesystem::path& path, int size) : lines_(path), size_(size) {}

  Matrix read() {
    read_banner();
    const Words sizes = expect(coordinate_ ? 3 : 2);
    if (number<int>(sizes[0]) != size_ || number<int>(sizes[1]) != size_) {
      lines_.fail(fmt::format(
          "the matrix is {} by {}, but nodes.txt lists {} nodes. Use the two files of one model",
          sizes[0], sizes[1], size_));
    }
    if (coordinate_) {
      read_coordinates(number<std::uint64_t>(sizes[2]));
    } else {
      read_array();
    }
    if (!next().empty()) {
      lines_.fail("there are more entries than the header announces. Correct its count");
    }
    Matrix matrix(size_, size_);
    matrix.setFromTriplets(entries_.begin(), entries_.end());
    return matrix;
  }

 private:
  void read_banner() {
    const std::string banner = base::ascii_lowercase(lines_.next().value_or(""));
    const Words words = split(banner);
    if (words.size() != 5 || words[0] != "%%matrixmarket" || words[1] != "matrix") {
      lines_.fail(
          "not a Matrix Market file. It must start like '%%MatrixMarket matrix coordinate complex "
          "symmetric'");
    }
    coordinate_ = words[2] == "coordinate";
    complex_ = words[3] == "complex";
    symmetric_ = words[4] == "symmetric";
    if ((!coordinate_ && words[2] != "array") ||
        (!complex_ && words[3] != "real" && words[3] != "integer") ||
        (!symmetric_ && words[4] != "general")) {
      lines_.fail(
          fmt::format("a '{} {} {}' matrix is not supported. Save Y as complex or real, and as "
                      "symmetric or general",
                      words[2], words[3], words[4]));
    }
  }

  void read_coordinates(std::uint64_t count) {
    for (std::uint64_t k = 0; k < count; ++k) {
      const Words words = expect(complex_ ? 4 : 3);
      const int row = number<int>(words[0]);
      const int column = number<int>(words[1]);
      if (std::min(row, column) < 1 || std::max(row, column) > size_) {
        lines_.fail(
            fmt::format("the entry ({}, {}) is outside the matrix. Indices run from 1 to {}", row,
                        column, size_));
      }
      if (symmetric_ && row < column) {
        lines_.fail(
            "an entry above the diagonal of a symmetric matrix. Give the lower triangle only, or "
            "declare it 'general'");
      }
      add(row - 1, column - 1, value(words));
    }
  }

  void read_array() {
    for (int column = 0; column < size_; ++column) {
      for (int row = symmetric_ ? column : 0; row < size_; ++row) {
        add(row, column, value(expect(complex_ ? 2 : 1)));
      }
    }
  }

  void add(int row, int column, Complex entry) {
    if (entry == 0.0) {
      return;
    }
    entries_.emplace_back(row, column, entry);
    if (symmetric_ && row != column) {
      entries_.emplace_back(column, row, entry);
    }
  }

  /// The words of the next line that is no comment; none at the end of the file.
  Words next() {
    while (const auto line = lines_.next()) {
      if (!line->starts_with('%')) {
        return split(*line);
      }
    }
    return {};
  }

  Words expect(std::size_t count) {
    Words words = next();
    if (words.empty()) {
      lines_.fail("the file ends before its last entry. It may be truncated: copy it again");
    }
    if (words.size() != count) {
      lines_.fail(fmt::format("expected {} numbers with spaces between them, but found {}", count,
                              words.size()));
    }
    return words;
  }

  [[nodiscard]] Complex value(const Words& words) const {
    const auto last = number<double>(words.back());
    return complex_ ? Complex(number<double>(words[words.size() - 2]), last) : Complex(last);
  }

  template <class Number>
  [[nodiscard]] Number number(std::string_view word) const {
    const std::string_view digits =
        word.substr(word.starts_with('+') && !word.starts_with("+-") ? 1 : 0);
    const char* const last = std::to_address(digits.end());
    Number result{};
    const auto [end, error] = std::from_chars(std::to_address(digits.begin()), last, result);
    if (error != std::errc{} || end != last || !std::isfinite(result)) {
      lines_.fail(fmt::format("'{:.40}' is not {}", word,
                              std::is_integral_v<Number>
                                  ? "a valid index or count"
                                  : "a finite number. Write it like -1.5e3"));
    }
    return result;
  }

  TextLines lines_;
  int size_;
  bool coordinate_ = true;
  bool complex_ = true;
  bool symmetric_ = true;
  std::vector<Eigen::Triplet<Complex>> entries_;
};

}  // namespace

Matrix read_matrix_market(const std::filesystem::path& path, int size) {
  return Reader(path, size).read();
}

std::string format_matrix_market(const Matrix& matrix) {
  std::string entries;
  std::size_t count = 0;
  for (Eigen::Index column = 0; column < matrix.outerSize(); ++column) {
    for (Matrix::InnerIterator entry(matrix, column); entry; ++entry) {
      if (entry.row() >= column && entry.value() != 0.0) {
        entries += fmt::format("{} {} {:.17g} {:.17g}\n", entry.row() + 1, column + 1,
                               entry.value().real(), entry.value().imag());
        ++count;
      }
    }
  }
  return fmt::format("%%MatrixMarket matrix coordinate complex symmetric\n{} {} {}\n{}",
                     matrix.rows(), matrix.cols(), count, entries);
}

}  // namespace gridid::io
