#include "io/comtrade/waveforms.hpp"

#include <fmt/core.h>

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

#include "base/matrix.hpp"
#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"
#include "recording/device_join.hpp"
#include "recording/memory_source.hpp"

namespace gridid::io {
namespace {

using std::numbers::pi;

/// A cosine, a sine and an offset take three.
constexpr double kFewestPerCycle = 3;

bool is_waveform(const Comtrade& record, std::size_t k) {
  const std::vector<Signal>& list = record.settings.signals.list;
  const std::optional<ChannelName> known = parse_channel_name(list[k].label);
  if (list[k].part || (known && known->part)) return false;
  if (!list[k].quantity && !(known && known->phase.conductor == Conductor::phase)) return false;
  // A relay calls the magnitude beside "Ia Angle" just "Ia".
  const auto has_beside = [&](Part part) {
    return std::ranges::any_of(list, [&](const Signal& other) {
      if (!other.label.starts_with(split_unit(list[k].label).name)) return false;
      const std::optional<ChannelName> name = parse_channel_name(other.label);
      return name && name->part == part;
    });
  };
  return (record.samples.values.col(static_cast<Index>(k)).array() < 0).any() ||
         !has_beside(kAngle) || has_beside(kMagnitude);
}

/// From the rising crossings of the middle. 0 if there are too few, or they are not regular.
double frequency_of(const Eigen::VectorXd& times, const Eigen::VectorXd& wave) {
  const Eigen::ArrayXd known = wave.array().isNaN().select(0, wave);
  const double middle = known.mean();
  const double margin = (known - middle).abs().mean() / 2;
  std::vector<double> crossings;
  bool is_below = false;
  for (Index row = 1; row < wave.size(); ++row) {
    is_below = is_below || wave(row - 1) < middle - margin;
    if (!(is_below && wave(row - 1) < middle && wave(row) >= middle)) continue;
    is_below = false;
    const double share = (middle - wave(row - 1)) / (wave(row) - wave(row - 1));
    crossings.push_back(times(row - 1) + share * (times(row) - times(row - 1)));
  }
  const double period = crossings.size() > 2 ? recording::usual_step(crossings) : 0;
  std::size_t regular = 0;
  for (std::size_t k = 1; k < crossings.size(); ++k)
    regular += std::abs(crossings[k] - crossings[k - 1] - period) < 0.03 * period ? 1 : 0;
  return regular > 0 && 4 * regular >= 3 * (crossings.size() - 1) ? 1 / period : 0;
}

/// Recorders are shipped set to one frequency, and often stay so.
double nominal_frequency(const Comtrade& record, const std::vector<Index>& columns,
                         Signals& phasors) {
  const double stated = record.settings.hertz;
  const auto strength = [&](Index k) {
    const auto wave = record.samples.values.col(k).array();
    const double size = wave.isNaN().select(0, wave).abs().sum();
    return std::pair(size > 0 && record.settings.signals.list[k].quantity == Quantity::voltage,
                     size);
  };
  if (record.samples.times.size() == 0) return stated;
  const double found = frequency_of(
      record.samples.times, record.samples.values.col(std::ranges::max(columns, {}, strength)));
  const auto is_near = [&](double hertz) { return std::abs(found - hertz) < 0.05 * hertz; };
  if (found == 0 || is_near(stated)) return stated;
  const double hertz = is_near(50) ? 50 : is_near(60) ? 60 : stated;
  phasors.notices.push_back(
      fmt::format("{} states {:g} Hz, but its waveforms are of {:.3g} Hz; {:g} Hz was used",
                  phasors.file, stated, found, hertz));
  return hertz;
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
  // Samples that leave half a cycle out, as beside a gap, do not settle the three.
  const bool is_covered = static_cast<double>(count) >= 2 * kFewestPerCycle &&
                          waves.times(first) < centre - 0.5 / hertz &&
                          waves.times(first + count - 1) > centre + 0.5 / hertz;
  if (!is_covered) sums.setConstant(std::nan(""));
  const Eigen::Matrix3Xd fit = normal.inverse().lazyProduct(sums) / std::numbers::sqrt2;
  return fit.row(0) + std::complex<double>(0, 1) * fit.row(1);
}

}  // namespace

Signals with_phasors_for_waveforms(Comtrade record) {
  const ComtradeSettings& settings = record.settings;
  const SignalBlock& waves = record.samples;
  Signals phasors{
      .file = settings.signals.file, .notices = settings.signals.notices, .is_of_recorder = true};
  std::vector<Index> columns;
  std::vector<std::string> others;
  for (Index k = 0; k < waves.values.cols(); ++k) {
    if (is_waveform(record, k)) {
      columns.push_back(k);
      add_phasor(phasors, settings.signals.list[k]);
    } else {
      others.push_back(settings.signals.list[k].name);
    }
  }
  // A record of phasors may have a bare magnitude or two among them.
  const bool alternates = std::ranges::any_of(
      columns, [&](Index k) { return (waves.values.col(k).array() < 0).any(); });
  const double hertz = alternates ? nominal_frequency(record, columns, phasors) : 0;
  const Index count = waves.times.size();
  const double cycles = count > 1 ? hertz * (waves.times(count - 1) - waves.times(0)) : 0;
  const double step = recording::usual_step({waves.times.begin(), waves.times.end()});
  if (!(hertz > 0 && hertz < 1e3) || step * hertz * kFewestPerCycle > 1)
    return analog_signals(std::move(record));
  if (cycles > 100 * static_cast<double>(count)) {
    throw InputError(phasors.file +
                     ": its waveforms are mostly gaps. Export each burst as a record of its own");
  }
  recording::check_fits_memory(phasors.file, cycles * static_cast<double>(phasors.list.size()));
  const double first = count > 0 ? std::ceil(waves.times(0) * hertz) + 1 : 0;
  const auto rows = count > 0 ? static_cast<Index>(waves.times(count - 1) * hertz - first) : 0;
  if (rows < 1) {
    throw InputError(fmt::format(
        "{}: its waveforms last {:.2g} cycles, and a phasor takes up to three. Record for longer",
        phasors.file, cycles));
  }
  SignalBlock block{Eigen::VectorXd(rows), Eigen::MatrixXd(rows, std::ssize(phasors.list))};
  for (Index row = 0; row < rows; ++row) {
    const double centre = (first + static_cast<double>(row)) / hertz;
    block.times(row) = settings.second + centre;
    const Eigen::RowVectorXcd all = phasors_at(centre, waves, hertz);
    for (Index k = 0; k < std::ssize(columns); ++k) {
      const auto phasor =
          all(columns[k]) * std::polar(1.0, -2 * pi * hertz * settings.scales[columns[k]].skew);
      block.values.row(row).segment(2 * k, 2) << phasor.real(), phasor.imag();
    }
  }
  phasors.notices.push_back(
      fmt::format("the waveforms of {} were turned into a phasor for each cycle of {:g} Hz",
                  phasors.file, hertz));
  if (!others.empty())
    phasors.notices.push_back("left out, as they are no waveforms: " + listed(others));
  hold(phasors, std::move(block));
  return phasors;
}

}  // namespace gridid::io
