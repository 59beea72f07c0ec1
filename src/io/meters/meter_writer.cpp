#include "io/meters/meter_writer.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <cerrno>
#include <cmath>
#include <map>
#include <system_error>

#include "base/matrix.hpp"
#include "base/timestamp.hpp"
#include "gridid/meters.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/staged_folder.hpp"

namespace gridid::io {
namespace {

/// The plain table, compressed if its name ends in `.gz`. Throws std::system_error.
class MeterRows {
 public:
  MeterRows(const std::filesystem::path& path, const std::vector<MeterTerminal>& terminals)
      : file_(gzopen(path.c_str(), path.extension() == ".gz" ? "wb1" : "wbT"), &gzclose) {
    require(file_ != nullptr);
    for (const MeterTerminal& one : terminals)
      names_.push_back(csv_cell(one.meter) + ',' + csv_cell(one.label));
    put("time,meter,phase,voltage,p_kw,q_kvar\n");
  }

  /// One interval. A terminal that has no value gets no row.
  void write(double time, const Eigen::VectorXd& volts, const Eigen::VectorXd& watts,
             const Eigen::VectorXd& vars) {
    const auto cell = [](double value) {
      return std::isfinite(value) ? fmt::format("{:.9g}", value) : "";
    };
    const std::string stamp = base::format_timestamp(time);
    std::string text;
    for (Index k = 0; k < volts.size(); ++k) {
      if (std::isfinite(volts(k)) || std::isfinite(watts(k)))
        text += fmt::format("{},{},{},{},{}\n", stamp, names_[k], cell(volts(k)),
                            cell(watts(k) / 1e3), cell(vars(k) / 1e3));
    }
    put(text);
  }

  void finish() { require(gzclose(file_.release()) == Z_OK); }

 private:
  static void require(bool holds) {
    if (!holds) throw std::system_error(errno != 0 ? errno : EIO, std::generic_category());
  }

  void put(std::string_view text) {
    require(gzfwrite(text.data(), 1, text.size(), file_.get()) == text.size());
  }

  std::unique_ptr<gzFile_s, int (*)(gzFile_s*)> file_;
  std::vector<std::string> names_;
};

class MeterWriter final : public RecordingWriter {
 public:
  MeterWriter(const std::filesystem::path& path, const recording::SampleLayout& layout,
              const std::string& head, int samples, double step)
      : samples_(samples), step_(step) {
    std::vector<Index> voltage_of(layout.nodes.size());
    std::map<std::string, int> counts;
    for (Index k = 0; const auto& [quantity, node, label, sense] : layout.channels) {
      if (quantity == Quantity::voltage) voltage_of[node] = k;
      counts[layout.nodes[node].bus] += quantity == Quantity::injection ? 1 : 0;
      ++k;
    }
    std::vector<MeterTerminal> terminals;
    for (Index k = 0; k < std::ssize(layout.channels); ++k) {
      if (layout.channels[k].quantity == Quantity::voltage) continue;
      const auto& [bus, phase] = layout.nodes[layout.channels[k].node];
      terminals.push_back({bus, bus == head || counts[bus] > 1 ? std::to_string(phase) : ""});
      voltages_.push_back(voltage_of[layout.channels[k].node]);
      currents_.push_back(k);
      signs_.push_back(bus == head ? 1 : -1);
    }
    rows_.emplace(path, terminals);
    volts_.setZero(std::ssize(terminals));
    powers_.setZero(std::ssize(terminals));
  }

  void write(double time, const Eigen::RowVectorXcd& phasors) override {
    for (Index k = 0; k < volts_.size(); ++k) {
      volts_(k) += std::abs(phasors(voltages_[k])) / samples_;
      powers_(k) += signs_[k] / samples_ * phasors(voltages_[k]) * std::conj(phasors(currents_[k]));
    }
    if (++count_ % samples_ != 0) return;
    rows_->write(time + step_, volts_, powers_.real(), powers_.imag());
    volts_.setZero();
    powers_.setZero();
  }

  void finish() override { rows_->finish(); }

 private:
  int samples_;
  double step_;
  std::vector<Index> voltages_;  ///< the channels of each terminal
  std::vector<Index> currents_;
  std::vector<double> signs_;
  std::optional<MeterRows> rows_;
  Eigen::VectorXd volts_;
  Eigen::VectorXcd powers_;
  Index count_ = 0;
};

}  // namespace

std::unique_ptr<RecordingWriter> open_meter_writer(const std::filesystem::path& path,
                                                   const recording::SampleLayout& layout,
                                                   const std::string& head, int samples,
                                                   double step) {
  return std::make_unique<MeterWriter>(path, layout, head, samples, step);
}

}  // namespace gridid::io

namespace gridid {

void write_meters(const MeterReadings& readings, const std::filesystem::path& path) {
  io::write_whole_file(path, [&](const std::filesystem::path& draft) {
    io::MeterRows rows(draft, readings.terminals);
    for (Index t = 0; t < readings.times.size(); ++t)
      rows.write(readings.times(t), readings.volts.row(t), readings.watts.row(t),
                 readings.vars.row(t));
    rows.finish();
  });
}

}  // namespace gridid
