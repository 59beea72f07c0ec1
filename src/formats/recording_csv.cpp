#include "formats/recording_csv.hpp"

#include <fmt/core.h>

#include <utility>

#include "formats/csv_cells.hpp"
#include "formats/line_reader.hpp"
#include "formats/recording_csv_header.hpp"
#include "formats/recording_csv_rows.hpp"
#include "gridid/error.hpp"

namespace gridid {
namespace {

/// The first line that is not blank, without a byte-order mark.
Lines read_header_line(LineReader& reader, const std::string& file) {
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  for (Lines line = reader.read(1); line.count > 0; line = reader.read(1)) {
    if (line.text.starts_with(kByteOrderMark)) line.text.erase(0, kByteOrderMark.size());
    if (!is_blank_row(line.text)) return line;
  }
  throw InputError(fmt::format(
      "{}: the file is empty. A recording needs a header line and a row for each instant.", file));
}

class CsvReader final : public SampleReader {
 public:
  CsvReader(const std::filesystem::path& path, const RecordingHeader& header,
            const std::string& header_text)
      : lines_(path), header_(&header) {
    if (read_header_line(lines_, header.layout.name).text != header_text) {
      throw InputError(fmt::format(
          "{}: the header changed after the file was opened. Read it again.", header.layout.name));
    }
  }

  std::optional<PendingBlock> next() override {
    Lines lines = lines_.read(kBlockRows);
    if (lines.count == 0) return std::nullopt;
    return PendingBlock{[lines = std::move(lines), header = header_] {
                          return parse_recording_rows(lines, *header);
                        },
                        lines_.done()};
  }

 private:
  LineReader lines_;
  const RecordingHeader* header_;
};

class CsvSource final : public SampleSource {
 public:
  explicit CsvSource(std::filesystem::path path) : path_(std::move(path)) {
    LineReader reader(path_);
    Lines line = read_header_line(reader, path_.string());
    // A header that was cut short would otherwise be blamed on the names of its columns.
    if (line.text.find_first_of(std::string_view("\r\n\0", 3)) == std::string::npos) {
      throw InputError(fmt::format(
          "{}, line {}: the file ends within its first line, so it is truncated or no recording. "
          "A recording needs a header line and a row for each instant.",
          path_.string(), line.first));
    }
    header_ = parse_recording_header(line.text, path_.string(), line.first);
    header_text_ = std::move(line.text);
  }

  [[nodiscard]] const SampleLayout& layout() const override { return header_.layout; }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<CsvReader>(path_, header_, header_text_);
  }

 private:
  std::filesystem::path path_;
  RecordingHeader header_;
  std::string header_text_;
};

}  // namespace

std::shared_ptr<const SampleSource> open_recording_csv(const std::filesystem::path& path) {
  return std::make_shared<CsvSource>(path);
}

}  // namespace gridid
