#include "io/text/line_reader.hpp"

#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <system_error>
#include <utility>

#include "gridid/error.hpp"
#include "io/text/standard_input.hpp"

namespace gridid::io {
namespace {

constexpr unsigned kReadBytes = 1U << 18;
/// Keeps memory bounded on a file that is not made of lines.
constexpr std::size_t kLongestLine = std::size_t{64} << 20;
/// Digits shrink to a third or so. What shrinks this much beyond such a size is no recording.
constexpr double kTightestPacking = 200;
constexpr double kFreelyUnpacked = 1e8;

}  // namespace

void check_unpacking(const std::string& place, double unpacked, double packed) {
  if (unpacked <= kFreelyUnpacked + kTightestPacking * packed) return;
  throw InputError(
      fmt::format("{}: it unpacks to over {} times its size, as no recording does. If it is one, "
                  "unpack it first.",
                  place, kTightestPacking));
}

void LineReader::Closer::operator()(gzFile_s* file) const { gzclose(file); }

LineReader::LineReader(const InputFile& file) : name_(file.name) {
  const std::filesystem::path& path = file.path;
  std::error_code error;
  const auto status = std::filesystem::status(path, error);
  if (!error && !std::filesystem::is_regular_file(status)) {
    throw InputError(fmt::format(
        "{}: this is {}, not a file. Give a recording, or a site file that joins several.", name_,
        std::filesystem::is_directory(status) ? "a folder" : "a pipe or device"));
  }
  if (!error) bytes_ = std::filesystem::file_size(path, error);
  if (!error) {
    file_.reset(gzopen(path.c_str(), "rb"));
    if (!file_) error.assign(errno, std::generic_category());
  }
  if (!file_) {
    throw InputError(fmt::format("{}: cannot be opened: {}. Check the path and its permissions.",
                                 name_, error.message()));
  }
  // zlib skips its own buffer for reads of at least twice this size.
  gzbuffer(file_.get(), kReadBytes / 8);
}

LineReader::LineReader(const std::atomic<bool>* stop) : name_(standard_input::kName), stop_(stop) {}

bool LineReader::fill(std::string& text, std::size_t line) {
  const std::size_t before = text.size();
  std::optional<std::string> come = "";
  while (!file_ && come && come->empty()) {
    come = stop_ != nullptr && stop_->load() ? std::nullopt : standard_input::read(50);
  }
  if (!come || (file_ && !fill_from_file(text, line))) {
    if (wide_) wide_->finish();
    return false;
  }
  text += *come;
  normalise(text, before);
  return true;
}

void LineReader::normalise(std::string& text, std::size_t from) {
  const bool is_start = !std::exchange(has_begun_, true);
  if (const std::string wide = is_start ? wide_encoding_of(text) : ""; !wide.empty()) {
    wide_.emplace(name_, wide);
  }
  if (wide_)
    text.replace(from, std::string::npos, wide_->convert(std::string_view(text).substr(from)));
  if (is_start && text.starts_with(kByteOrderMark)) text.erase(0, kByteOrderMark.size());
  if (!has_bare_returns_) {
    const std::size_t after = text.find_first_not_of('\r', text.find_first_of("\r\n"));
    if (after == std::string::npos) return;
    has_bare_returns_ = text[after] != '\n';
    from = 0;
  }
  if (*has_bare_returns_)
    std::replace(text.begin() + static_cast<std::ptrdiff_t>(from), text.end(), '\r', '\n');
}

bool LineReader::fill_from_file(std::string& text, std::size_t line) {
  const std::size_t before = text.size();
  text.resize(before + kReadBytes);
  const int got = gzread(file_.get(), text.data() + before, kReadBytes);
  text.resize(before + static_cast<std::size_t>(std::max(got, 0)));
  check_unpacking(fmt::format("{}, line {}", name_, line), static_cast<double>(gztell(file_.get())),
                  static_cast<double>(gzoffset(file_.get())));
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
    if (!file_ && lines.count > 0) break;
    searched = has_bare_returns_ ? text.size() : end;
    if (text.size() - end > kLongestLine) {
      throw InputError(fmt::format(
          "{}, line {}: no line end in {} MiB. Give a CSV with a line for each instant.", name_,
          next_line_ + lines.count, kLongestLine >> 20));
    }
    if (!fill(text, next_line_ + lines.count)) {
      // A signal may come in the middle of a line.
      if (stop_ != nullptr && stop_->load()) text.resize(end);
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

}  // namespace gridid::io
