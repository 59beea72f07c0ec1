#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "io/containers/zip_archive.hpp"

struct zip_file;

namespace gridid::io {

[[nodiscard]] bool is_npz(const std::filesystem::path& path);

/// One array of a NumPy `.npz` archive, read from its first row on. Throws InputError.
class NpzArray {
 public:
  /// The array must have this many dimensions, one or two.
  NpzArray(const std::filesystem::path& path, const std::string& name, std::size_t dimensions);
  [[nodiscard]] static bool exists(const std::filesystem::path& path, const std::string& name);
  /// Without their endings.
  [[nodiscard]] static std::vector<std::string> names_in(const std::filesystem::path& path);

  [[nodiscard]] Eigen::Index rows() const { return rows_; }
  [[nodiscard]] Eigen::Index columns() const { return columns_; }
  [[nodiscard]] bool is_complex() const { return kind_ == 'c'; }
  [[nodiscard]] bool is_text() const { return kind_ == 'U' || kind_ == 'S'; }
  [[nodiscard]] bool is_floating() const { return kind_ == 'f' || is_complex(); }
  [[nodiscard]] std::size_t item_bytes() const { return item_bytes_; }
  /// Such as `ns`, of a datetime64 or a timedelta64; else empty.
  [[nodiscard]] const std::string& time_unit() const { return time_unit_; }

  /// The next rows of an array of numbers. One in Fortran order is held whole.
  [[nodiscard]] Eigen::MatrixXcd read_rows(Eigen::Index count);
  /// A whole array of strings, as UTF-8.
  [[nodiscard]] std::vector<std::string> read_strings();

  /// `problem` follows the array's name.
  [[noreturn]] void fail(std::string_view problem) const;

 private:
  void read_header(std::size_t dimensions);
  [[nodiscard]] std::string read_bytes(std::size_t count);
  [[nodiscard]] double number_at(const char* bytes, std::size_t size) const;

  std::string place_;
  ZipArchive archive_;
  std::string time_unit_;
  std::unique_ptr<zip_file, int (*)(zip_file*)> file_;
  std::size_t unread_ = 0;  ///< bytes
  char kind_ = 'f';
  bool big_endian_ = false;
  bool fortran_ = false;
  std::size_t item_bytes_ = 0;
  Eigen::Index rows_ = 0;
  Eigen::Index columns_ = 1;
  Eigen::Index next_row_ = 0;
  std::string bytes_;
};

}  // namespace gridid::io
