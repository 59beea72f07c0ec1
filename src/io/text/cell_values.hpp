#pragma once

#include <complex>
#include <optional>
#include <string>
#include <string_view>

// What the cell of a table can hold in the place of a plain number.
namespace gridid::io {

[[nodiscard]] bool has_digit(std::string_view text);

/// Empty, NaN in any language, a spreadsheet's error, or a historian's state such as `I/O Timeout`.
[[nodiscard]] bool means_missing(std::string_view cell);

struct CellValue {
  std::complex<double> value;  ///< NaN if it is missing
  bool is_complex = false;
  std::string_view unit{};  ///< that followed the number
};

struct NumberFormat {
  char decimal = '.';
  bool has_thousands = false;  ///< marked by whichever of point and comma is not the decimal mark

  /// NaN if it is missing, and empty if it is no bare real number.
  [[nodiscard]] std::optional<double> number_in(std::string_view cell) const;
  /// Also `7.2 kV`, `(1-2j)`, `+7200-120d` and `7200∠-120°`.
  [[nodiscard]] std::optional<CellValue> value_in(std::string_view cell) const;
};

/// Finds the format from the cells of a table.
class NumberSurvey {
 public:
  void add(std::string_view cell);
  /// `given` is as `ReadOptions::decimal`. Empty if a comma may mark decimals or thousands.
  [[nodiscard]] std::optional<NumberFormat> format(const std::string& given) const;

 private:
  bool has_comma_ = false;
  bool has_point_ = false;
  bool shows_decimal_comma_ = false;
  bool shows_decimal_point_ = false;
};

}  // namespace gridid::io
