#include "formats/line_reader.hpp"

#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "gridid/error.hpp"

namespace gridid {
namespace {

constexpr unsigned kReadBytes = 1U << 18;
/// Keeps memory bounded on a file that is not made of lines.
constexpr std::size_t kLongestLine = std::size_t{64} << 20;

}  // namespace

void LineReader::Closer::operator()(gzFile_s* file) const { gzclose(file); }

LineReader::LineReader(const std::filesystem::path& path) : name_(path.string()) {
  std::error_code error;
  const auto status = std::filesystem::status(path, error);
  if (!error && !std::filesystem::is_regular_file(status)) {
    throw InputError(
        fmt::format("{}: this is {}, not a file. Give a .csv or .csv.gz file.", name_,
                    std::filesystem::is_directory(status) ? "a folder" : "a pipe or device"));
  }
  if (!error) bytes_ = std::filesystem::file_size(path, error);
  if (!error) {
    file_.reset(gzopen(name_.c_str(), "rb"));
    if (!file_) error.assign(errno, std::generic_category());
  }
  if (!file_) {
    throw InputError(fmt::format("{}: cannot be opened: {}. Check the path and its permissions.",
                                 name_, error.message()));
  }
  // zlib skips its own buffer for reads of at least twice this size.
  gzbuffer(file_.get(), kReadBytes / 8);
}

bool LineReader::fill(std::string& text, std::size_t line) {
  const std::size_t before = text.size();
  text.resize(before + kReadBytes);
  const int got = gzread(file_.get(), text.data() + before, kReadBytes);
  text.resize(before + static_cast<std::size_t>(std::max(got, 0)));
  if (got > 0) return true;

  int code = Z_OK;
  gzerror(file_.get(), &code);
  if (code == Z_OK) return false;
  const std::string cause = code == Z_BUF_ERROR ? "the gzip data is truncated"
                            : code == Z_ERRNO   ? std::generic_category().message(errno)
                                                : "the gzip data is damaged";
  throw InputError(
      fmt::format("{}, line {}: {}. Copy or export the file again.", name_, line, cause));
}

Lines LineReader::read(std::size_t count) {
  Lines lines{.text = {}, .first = next_line_};
  std::string& text = lines.text;
  text.reserve(capacity_);
  text = ahead_;
  std::size_t end = 0;  // of the lines counted
  std::size_t searched = 0;
  while (lines.count < count) {
    const std::size_t newline = text.find('\n', searched);
    if (newline != std::string::npos) {
      searched = end = newline + 1;
      ++lines.count;
      continue;
    }
    searched = text.size();
    if (searched - end > kLongestLine) {
      throw InputError(fmt::format(
          "{}, line {}: no line end in {} MiB. Save the file as CSV with LF or CRLF line ends.",
          name_, next_line_ + lines.count, kLongestLine >> 20));
    }
    if (!fill(text, next_line_ + lines.count)) {
      if (end < text.size()) ++lines.count;
      end = text.size();
      break;
    }
  }
  capacity_ = end + std::size_t{2} * kReadBytes;
  ahead_.assign(text, end);
  text.resize(end);
  next_line_ += lines.count;
  return lines;
}

double LineReader::done() const {
  if (bytes_ == 0) return 1;
  return std::clamp(static_cast<double>(gzoffset(file_.get())) / static_cast<double>(bytes_), 0.0,
                    1.0);
}

}  // namespace gridid
