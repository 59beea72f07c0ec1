#include "io/recordings/npz_array.hpp"

#include <fmt/core.h>
#include <zip.h>

#include <algorithm>
#include <bit>
#include <charconv>
#include <cstdint>
#include <cstring>

#include "base/constants.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/text/units.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view kDamaged = "is damaged or truncated. Save it again with numpy.savez";

ZipArchive open_archive(const std::filesystem::path& path) {
  return {path, "Give a whole file that numpy.savez wrote"};
}

template <class Value>
Value load(const char* bytes, bool big_endian) {
  Value value{};
  std::memcpy(&value, bytes, sizeof value);
  char* const raw = reinterpret_cast<char*>(&value);
  if (big_endian) std::reverse(raw, raw + sizeof value);
  return value;
}

/// What follows `'key':` in the header, which is a Python dictionary.
std::string_view value_of(std::string_view header, std::string_view key) {
  const std::size_t colon = header.find(':', header.find(key));
  return colon == std::string_view::npos ? "" : base::trim_blanks(header.substr(colon + 1));
}

std::vector<std::uint32_t> whole_numbers(std::string_view text) {
  std::vector<std::uint32_t> numbers;
  for (const char *at = text.data(), *end = at + text.size(); at < end;) {
    std::uint32_t number = 0;
    const auto read = std::from_chars(at, end, number);
    if (read.ec == std::errc()) numbers.push_back(number);
    at = std::max(read.ptr, at + 1);
  }
  return numbers;
}

void append_utf8(std::string& text, std::uint32_t point) {
  const unsigned more = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  const unsigned lead = more == 0 ? 0 : 0xFF80U >> more;
  text += static_cast<char>(lead | (point >> (6 * more)));
  for (unsigned k = more; k-- > 0;) text += static_cast<char>(0x80U | ((point >> (6 * k)) & 0x3FU));
}

}  // namespace

bool is_npz(const std::filesystem::path& path) {
  return base::ascii_lowercase(path.extension().string()) == ".npz";
}

bool NpzArray::exists(const std::filesystem::path& path, const std::string& name) {
  return open_archive(path).has(name + ".npy");
}

std::vector<std::string> NpzArray::names_in(const std::filesystem::path& path) {
  std::vector<std::string> names = open_archive(path).names();
  for (std::string& name : names) name.erase(std::min(name.rfind(".npy"), name.size()));
  return names;
}

NpzArray::NpzArray(const std::filesystem::path& path, const std::string& name,
                   std::size_t dimensions)
    : place_(fmt::format("{}: the array '{}'", path.string(), name)),
      archive_(open_archive(path)),
      file_(nullptr, &zip_fclose) {
  zip_stat_t entry;
  if (zip_stat(archive_.handle(), (name + ".npy").c_str(), 0, &entry) != 0) {
    fail(fmt::format("is missing. Add it, as in numpy.savez(file, {}=...)", name));
  }
  file_.reset(zip_fopen_index(archive_.handle(), entry.index, 0));
  if (!file_) fail(kDamaged);
  unread_ = entry.size;
  read_header(dimensions);
}

void NpzArray::read_header(std::size_t dimensions) {
  const std::string start = read_bytes(8);
  if (!start.starts_with("\x93NUMPY")) fail(kDamaged);
  const std::string length = read_bytes(start[6] == 1 ? 2 : 4) + std::string(2, '\0');
  const std::string header = read_bytes(load<std::uint32_t>(length.data(), false));

  const std::string_view type = value_of(header, "descr");  // such as '<c16'
  const std::string_view tuple = value_of(header, "shape");
  if (type.size() < 4) fail(kDamaged);
  big_endian_ = type[1] == '>';
  kind_ = type[2];
  const auto [plain, unit] = split_unit(type.substr(0, type.find(type[0], 1)));
  time_unit_ = unit;
  const auto width = whole_numbers(plain);
  if (type[0] == '[' || width.size() != 1 || width[0] == 0 || kind_ == 'O') {
    fail("holds Python objects or records. Save plain numbers, or strings with astype(str)");
  }
  item_bytes_ = std::size_t{width[0]} * (kind_ == 'U' ? 4 : 1);
  const auto shape = whole_numbers(tuple.substr(0, tuple.find(')')));
  if (shape.size() != dimensions) {
    fail(fmt::format("has {} dimensions. Give it {}", shape.size(), dimensions));
  }
  rows_ = shape[0];
  columns_ = dimensions == 2 ? shape[1] : 1;
  fortran_ = dimensions == 2 && value_of(header, "fortran_order").starts_with("True");
  if (static_cast<std::size_t>(rows_) * columns_ != unread_ / item_bytes_) fail(kDamaged);
  // All but rows in C order are held whole, and a string or a time takes more room than in the
  // file.
  constexpr double kNumbersForEntry = 6;
  if (fortran_) recording::check_fits_memory(place_, static_cast<double>(unread_) / sizeof(double));
  if (dimensions == 1)
    recording::check_fits_memory(place_, kNumbersForEntry * static_cast<double>(rows_));
}

std::string NpzArray::read_bytes(std::size_t count) {
  if (count > unread_) fail(kDamaged);
  recording::check_fits_memory(place_, static_cast<double>(count) / sizeof(double));
  std::string bytes;
  constexpr std::size_t kMostAtOnce = std::size_t{1} << 24U;
  for (std::size_t done = 0; done < count;) {
    // The stated size may be false, so room is made as the bytes come.
    bytes.resize(std::min(count, done + kMostAtOnce));
    const auto got = zip_fread(file_.get(), &bytes[done], bytes.size() - done);
    if (got <= 0) fail(kDamaged);
    done += got;
  }
  unread_ -= count;
  // libzip compares the checksum only when it is asked for more than there is.
  char beyond = 0;
  if (unread_ == 0 && zip_fread(file_.get(), &beyond, 1) != 0) fail(kDamaged);
  return bytes;
}

double NpzArray::number_at(const char* bytes, std::size_t size) const {
  if (kind_ == 'f' || kind_ == 'c') {
    if (size == 8) return load<double>(bytes, big_endian_);
    if (size == 4) return load<float>(bytes, big_endian_);
  }
  if ((kind_ == 'M' || kind_ == 'm') && size == 8) {
    const auto count = load<std::int64_t>(bytes, big_endian_);
    return count == INT64_MIN ? base::kNan : static_cast<double>(count);
  }
  if (kind_ == 'i' && size == 2) return load<std::int16_t>(bytes, big_endian_);
  if (kind_ == 'u' && size == 2) return load<std::uint16_t>(bytes, big_endian_);
  if (kind_ == 'i' && size == 8) return static_cast<double>(load<std::int64_t>(bytes, big_endian_));
  if (kind_ == 'i' && size == 4) return load<std::int32_t>(bytes, big_endian_);
  if (kind_ == 'u' && size == 8)
    return static_cast<double>(load<std::uint64_t>(bytes, big_endian_));
  if (kind_ == 'u' && size == 4) return load<std::uint32_t>(bytes, big_endian_);
  fail("does not hold numbers of 32 or 64 bits. Convert it with astype(float) or astype(complex)");
}

Eigen::MatrixXcd NpzArray::read_rows(Eigen::Index count) {
  if (!fortran_ || next_row_ == 0) {
    bytes_ = read_bytes((fortran_ ? rows_ : count) * columns_ * item_bytes_);
  }
  const std::size_t part = is_complex() ? item_bytes_ / 2 : item_bytes_;
  Eigen::MatrixXcd values(count, columns_);
  for (Eigen::Index column = 0; column < columns_; ++column) {
    for (Eigen::Index row = 0; row < count; ++row) {
      const auto item = fortran_ ? column * rows_ + next_row_ + row : row * columns_ + column;
      const char* const at = &bytes_[item * item_bytes_];
      values(row, column) = {number_at(at, part), is_complex() ? number_at(at + part, part) : 0};
    }
  }
  next_row_ += count;
  return values;
}

std::vector<std::string> NpzArray::read_strings() {
  if (!is_text()) fail("does not hold strings. Convert it with astype(str)");
  std::vector<std::string> strings(rows_);
  for (std::string& text : strings) {
    const std::string item = read_bytes(item_bytes_);
    if (kind_ == 'S') text = item;
    for (std::size_t at = 0; kind_ == 'U' && at < item.size(); at += 4) {
      append_utf8(text, load<std::uint32_t>(&item[at], big_endian_));
    }
    text.erase(text.find_last_not_of('\0') + 1);
  }
  return strings;
}

void NpzArray::fail(std::string_view problem) const {
  throw InputError(fmt::format("{} {}", place_, problem));
}

}  // namespace gridid::io
