#include "io/recordings/csv_writer.hpp"

#include <fmt/compile.h>
#include <zlib.h>

#include <cerrno>
#include <cmath>
#include <system_error>

#include "base/timestamp.hpp"
#include "io/recordings/recording_writer.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

[[noreturn]] void throw_write_error() {
  throw std::system_error(errno != 0 ? errno : EIO, std::generic_category());
}

std::vector<std::string> names_of(const recording::SampleLayout& layout) {
  std::vector<std::string> names;
  for (const recording::Channel& channel : layout.channels) {
    const std::string phasor =
        layout.nodes[channel.node].name() + (channel.quantity == Quantity::voltage ? ".v" : ".i");
    names.insert(names.end(), {phasor + "_re", phasor + "_im"});
  }
  return names;
}

class PhasorWriter final : public RecordingWriter {
 public:
  PhasorWriter(const std::filesystem::path& path, const recording::SampleLayout& layout)
      : csv_(path, names_of(layout)) {}

  void write(double time, const Eigen::RowVectorXcd& phasors) override {
    whole_ = phasors.array().isNaN().select(std::complex(std::nan(""), std::nan("")), phasors);
    csv_.write(time, Eigen::RowVectorXd::Map(reinterpret_cast<const double*>(whole_.data()),
                                             2 * whole_.size()));
  }
  void finish() override { csv_.finish(); }

 private:
  CsvWriter csv_;
  Eigen::RowVectorXcd whole_;
};

}  // namespace

// Digits hardly compress, so the fastest level loses little. T writes plain text.
CsvWriter::CsvWriter(const std::filesystem::path& path, const std::vector<std::string>& names)
    : file_(gzopen(path.c_str(), path.extension() == ".gz" ? "wb1" : "wbT"), &gzclose) {
  if (!file_) throw_write_error();
  gzbuffer(file_.get(), 1U << 18U);
  std::string header = "time";
  for (const std::string& name : names) header += ',' + csv_cell(name);
  put(header + '\n');
}

void CsvWriter::write(double time, const Eigen::Ref<const Eigen::RowVectorXd>& values) {
  constexpr std::size_t kLongestCell = 26;
  row_ = std::isfinite(time) ? base::format_timestamp(time) : "";
  const std::size_t stamp = row_.size();
  row_.resize(stamp + kLongestCell * values.size() + 1);
  char* end = &row_[stamp];
  for (const double value : values) {
    *end++ = ',';
    if (!std::isnan(value)) end = fmt::format_to(end, FMT_COMPILE("{}"), value + 0.0);  // no -0
  }
  *end++ = '\n';
  put({row_.data(), end});
}

void CsvWriter::finish() {
  if (gzclose(file_.release()) != Z_OK) throw_write_error();
}

void CsvWriter::put(std::string_view text) {
  if (gzfwrite(text.data(), 1, text.size(), file_.get()) != text.size()) throw_write_error();
}

std::unique_ptr<RecordingWriter> open_csv_writer(const std::filesystem::path& path,
                                                 const recording::SampleLayout& layout) {
  return std::make_unique<PhasorWriter>(path, layout);
}

}  // namespace gridid::io
