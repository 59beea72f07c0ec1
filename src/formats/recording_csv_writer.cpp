#include <fmt/compile.h>
#include <zlib.h>

#include <cerrno>
#include <cmath>
#include <system_error>

#include "formats/csv_table.hpp"
#include "formats/recording_writer.hpp"
#include "formats/timestamp.hpp"

namespace gridid {
namespace {

[[noreturn]] void throw_write_error() {
  throw std::system_error(errno != 0 ? errno : EIO, std::generic_category());
}

class CsvWriter final : public RecordingWriter {
 public:
  // Digits hardly compress, so the fastest level loses little. T writes plain text.
  CsvWriter(const std::filesystem::path& path, const SampleLayout& layout)
      : file_(gzopen(path.c_str(), path.extension() == ".gz" ? "wb1" : "wbT"), &gzclose) {
    if (!file_) throw_write_error();
    gzbuffer(file_.get(), 1U << 18U);
    std::string header = "time";
    for (const Channel& channel : layout.channels) {
      const std::string phasor = layout.nodes.empty()
                                     ? channel.label
                                     : layout.nodes[channel.node].name() +
                                           (channel.quantity == Quantity::voltage ? ".v" : ".i");
      header += ',' + csv_cell(phasor + "_re") + ',' + csv_cell(phasor + "_im");
    }
    put(header + '\n');
  }

  void write(double time, const Eigen::RowVectorXcd& phasors) override {
    constexpr std::size_t kLongestPair = 52;
    row_ = std::isfinite(time) ? format_timestamp(time) : "";
    const std::size_t stamp = row_.size();
    row_.resize(stamp + kLongestPair * phasors.size() + 1);
    char* end = &row_[stamp];
    for (const std::complex<double> phasor : phasors) {
      const bool missing = std::isnan(phasor.real()) || std::isnan(phasor.imag());
      for (const double part : {phasor.real(), phasor.imag()}) {
        *end++ = ',';
        if (!missing) end = fmt::format_to(end, FMT_COMPILE("{}"), part + 0.0);  // no -0
      }
    }
    *end++ = '\n';
    put({row_.data(), end});
  }

  void finish() override {
    if (gzclose(file_.release()) != Z_OK) throw_write_error();
  }

 private:
  void put(std::string_view text) {
    if (gzfwrite(text.data(), 1, text.size(), file_.get()) != text.size()) throw_write_error();
  }

  std::unique_ptr<gzFile_s, int (*)(gzFile)> file_;
  std::string row_;
};

}  // namespace

std::unique_ptr<RecordingWriter> open_csv_writer(const std::filesystem::path& path,
                                                 const SampleLayout& layout) {
  return std::make_unique<CsvWriter>(path, layout);
}

}  // namespace gridid
