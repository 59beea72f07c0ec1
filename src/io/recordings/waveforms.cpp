#include "io/recordings/waveforms.hpp"

#include <fmt/core.h>

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <numeric>

#include "base/matrix.hpp"
#include "gridid/error.hpp"
#include "io/recordings/column_names.hpp"

namespace gridid::io {
namespace {

using std::numbers::pi;

constexpr Index kFewestPerCycle = 6;

SignalBlock all_of(const Signals& signals) {
  std::vector<std::size_t> columns(signals.names.size());
  std::iota(columns.begin(), columns.end(), 0);
  std::vector<SignalBlock> blocks;
  Index rows = 0;
  for (const SignalReader read = signals.open(columns); const auto pending = read();) {
    rows += blocks.emplace_back(pending->decode()).times.size();
  }
  SignalBlock all{Eigen::VectorXd(rows), Eigen::MatrixXd(rows, std::ssize(columns))};
  rows = 0;
  for (const SignalBlock& block : blocks) {
    all.times.segment(rows, block.times.size()) = block.times;
    all.values.middleRows(rows, block.times.size()) = block.values;
    rows += block.times.size();
  }
  return all;
}

/// What the channel is called among phasors, or empty if it is no waveform of a voltage or current.
std::string phasor_name(const Comtrade& record, std::size_t k) {
  const auto [name, unit] = split_unit(record.signals.names[k]);
  const auto stated = parse_unit(unit);
  const std::optional<ColumnName> known = parse_column_name(record.signals.names[k]);
  const auto is_its_angle = [&, name = name](const std::string& other) {
    const std::optional<ColumnName> angle = parse_column_name(other);
    return angle && angle->part == kAngle && split_unit(other).name.starts_with(name);
  };
  if (!stated || (known && !known->is_bare) ||
      std::ranges::any_of(record.signals.names, is_its_angle))
    return "";
  const std::string& phase = record.phases[k];
  const bool has_phase =
      phase.size() == 1 && std::string_view("ABCabc").find(phase[0]) != std::string_view::npos;
  if (known || !has_phase) return std::string(name);
  return fmt::format("{} {}{}", name, stated->second == Quantity::voltage ? 'V' : 'I', phase);
}

/// Least squares for a cosine, a sine and an offset under a Hann window of two cycles. Unlike a
/// Fourier sum, it holds for any spacing of the samples.
Eigen::RowVectorXcd phasors_at(double centre, const SignalBlock& waves, double hertz) {
  const Index first =
      std::ranges::lower_bound(waves.times, centre - 1 / hertz) - waves.times.begin();
  const Index count =
      std::ranges::upper_bound(waves.times, centre + 1 / hertz) - waves.times.begin() - first;
  Eigen::Matrix3d normal = Eigen::Matrix3d::Zero();
  Eigen::Matrix3Xd sums = Eigen::Matrix3Xd::Zero(3, waves.values.cols());
  for (Index row = first; row < first + count; ++row) {
    const double angle = 2 * pi * hertz * waves.times(row);
    const double weight = 1 + std::cos(pi * hertz * (waves.times(row) - centre));
    const Eigen::Vector3d shape(std::cos(angle), -std::sin(angle), 1);
    normal += weight * shape * shape.transpose();
    sums += weight * shape * waves.values.row(row);
  }
  if (count < 2 * kFewestPerCycle) sums.setConstant(std::nan(""));
  const Eigen::Matrix3Xd fit = normal.inverse().lazyProduct(sums) / std::numbers::sqrt2;
  return fit.row(0) + std::complex<double>(0, 1) * fit.row(1);
}

}  // namespace

Signals with_phasors_for_waveforms(const Comtrade& record) {
  SignalBlock waves = all_of(record.signals);
  waves.times = record.fine_times;
  const double hertz = record.hertz;
  const Index count = waves.times.size();
  const double cycles = count > 1 ? hertz * (waves.times(count - 1) - waves.times(0)) : 0;
  Signals phasors{.file = record.signals.file, .names = {}, .notices = record.signals.notices};
  std::vector<std::size_t> columns;
  for (std::size_t k = 0; k < record.signals.names.size(); ++k) {
    const std::string name = phasor_name(record, k);
    if (name.empty()) continue;
    columns.push_back(k);
    for (const char* part : {"re", "im"}) {
      phasors.names.push_back(
          fmt::format("{}_{} [{}]", name, part, split_unit(record.signals.names[k]).unit));
      phasors.to_primary.push_back(record.signals.to_primary[k]);
    }
  }
  if (columns.empty() || !(hertz > 0 && hertz < 1e3) ||
      static_cast<double>(count) < kFewestPerCycle * cycles)
    return record.signals;
  const double first = count > 0 ? std::ceil(waves.times(0) * hertz) + 1 : 0;
  const auto rows = count > 0 ? static_cast<Index>(waves.times(count - 1) * hertz - first) : 0;
  if (rows < 1) {
    throw InputError(fmt::format(
        "{}: its waveforms last {:.2g} cycles, and a phasor takes up to three. Record for longer",
        phasors.file, cycles));
  }
  SignalBlock block{Eigen::VectorXd(rows), Eigen::MatrixXd(rows, std::ssize(phasors.names))};
  for (Index row = 0; row < rows; ++row) {
    const double centre = (first + static_cast<double>(row)) / hertz;
    block.times(row) = record.second + centre;
    const Eigen::RowVectorXcd all = phasors_at(centre, waves, hertz);
    for (Index k = 0; k < std::ssize(columns); ++k) {
      const auto phasor = all(static_cast<Index>(columns[k])) *
                          std::polar(1.0, -2 * pi * hertz * record.skews[columns[k]]);
      block.values.row(row).segment(2 * k, 2) << phasor.real(), phasor.imag();
    }
  }
  phasors.notices.push_back(
      fmt::format("the waveforms of {} were turned into a phasor for each cycle of {:g} Hz",
                  phasors.file, hertz));
  hold(phasors, std::move(block));
  return phasors;
}

}  // namespace gridid::io
