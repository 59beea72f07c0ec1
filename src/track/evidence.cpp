#include "track/evidence.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "estimate/weighting.hpp"
#include "linalg/products.hpp"
#include "recording/leading_rows.hpp"
#include "track/alignment.hpp"
#include "track/suspects.hpp"

namespace gridid::track {

namespace {

/// Hidden nodes read zero.
Matrix by_node(const Matrix& channels, const NodeList& places) {
  Matrix rows = Matrix::Zero(std::ssize(places), channels.rows());
  for (Eigen::Index k = 0; k < rows.rows(); ++k) {
    if (places[k] < channels.cols()) rows.row(k) = channels.col(places[k]).transpose();
  }
  return rows;
}

/// A large grid keeps a few rows, scaled to pass for so many samples with less noise.
Window window_of(const recording::CompressedRecording& data, const NodeList& places) {
  constexpr Eigen::Index kRows = 32;
  const auto samples = static_cast<double>(data.samples);
  if (std::ssize(places) <= kFewNodes || data.voltages.rows() <= kRows)
    return {by_node(data.voltages, places), by_node(data.currents, places), samples};
  const recording::CompressedRecording few = recording::leading_rows(data, kRows);
  const auto rows = static_cast<double>(few.voltages.rows());
  const double scale = std::sqrt(rows / samples);
  return {scale * by_node(few.voltages, places), scale * by_node(few.currents, places), rows};
}

}  // namespace

Evidence::Evidence(const recording::CompressedRecording& data, const NodeList& places,
                   const NodeList& unmetered)
    : summary{.samples = data.samples, .skipped_samples = data.skipped_samples},
      readings_(window_of(data, places)),
      noise_(std::ssize(places)),
      unknown_(std::ssize(places)),
      gains_(std::ssize(places)),
      steady_weight_(data.steady_weight) {
  unknown_.current(unmetered) = true;
  // What taps that move together leave of the currents does not average out.
  constexpr double kLeftByTaps = 0.01;
  if (data.lifts.size() > 0) noise_.doubt_currents(kLeftByTaps);
}

Grid Evidence::begin_with(Model model, Mask hidden) {
  Grid grid(with_source(std::move(model), readings_), std::move(hidden));
  HiddenVoltages(grid).fill(readings_);
  const double to_rms = 1 / std::sqrt(readings_.samples);
  noise_.see(readings_.voltages.rowwise().norm() * to_rms,
             readings_.currents.rowwise().norm() * to_rms);
  if (steady_weight_ < 1) {
    const estimate::Weighting weighting(
        {.window = readings_, .noise = {}, .steady_weight = steady_weight_});
    readings_ = {weighting.applied(readings_.voltages), weighting.applied(readings_.currents),
                 readings_.samples};
  }
  calibrated_ = readings_;
  return grid;
}

void Evidence::look_for_gains(const Grid& grid) {
  gain_spread_ = gain_spread(grid, readings_);
  if (gain_spread_ == 0) return;
  // The sensors that the model was learned with may still be in place.
  const Gains known(grid.model());
  calibrated_ = known.taken_out_of(readings_);
  if (gain_spread(grid, calibrated_) == 0) {
    gains_ = known;
    gain_spread_ = 0;
  } else {
    calibrated_ = readings_;
  }
}

void Evidence::learn(const Grid& grid, const BusSet& suspects) {
  Blind blind = unknown_;
  blind.current(grid.nodes_of(suspects)) = true;
  noise_.learn(grid, calibrated_, blind);
  for (int round = 0; gain_spread_ > 0 && round < 4; ++round) {
    const double before = noise_.level();
    if (grid.hidden().size() <= 2 * kFewNodes) {
      gains_ = fit_gains(grid, noise_.deviations(grid, blind), readings_, gain_spread_);
    } else {
      const Deviations deviations = noise_.deviations(grid, blind);
      gains_.voltage.array() *=
          steady_voltage_gains(grid, whitener_of(grid, deviations), deviations, calibrated_)
              .array();
    }
    calibrated_ = gains_.taken_out_of(readings_);
    noise_.learn(grid, calibrated_, blind);
    if (noise_.level() > 0.8 * before) break;
  }
}

View Evidence::mean(const Grid& grid) const {
  View view{readings_.coherent_part(), deviations(grid)};
  view.window.voltages /= std::sqrt(readings_.samples);
  view.window.currents /= std::sqrt(readings_.samples);
  SensorNoise gains_alone = noise_;
  gains_alone.assume(gain_spread_);
  view.deviations = gains_alone.deviations(grid, unknown_);
  return view;
}

View Evidence::varying(const Grid& grid) const {
  constexpr Eigen::Index kPatterns = 24;
  const Matrix mean = calibrated_.coherent_weights();
  const Matrix powers = (noise_.volts().asDiagonal() * readings_.currents).adjoint();
  const Matrix all =
      linalg::orthonormal_basis(linalg::remainder(powers, mean), 1e-6 * powers.norm());
  const Matrix patterns = all.leftCols(std::min(kPatterns, all.cols()));
  View view{{linalg::product(calibrated_.voltages, patterns),
             linalg::product(readings_.currents, patterns), static_cast<double>(patterns.cols())},
            deviations(grid)};
  // A gain's error lies wholly along its channel's own signal, whichever pattern that is.
  view.deviations.voltage += gain_spread_ / 3 * view.window.voltages.rowwise().norm();
  view.deviations.current += gain_spread_ * view.window.currents.rowwise().norm();
  return view;
}

Deviations Evidence::deviations(const Grid& grid) const {
  return noise_.deviations(grid, unknown_);
}

double Evidence::to_one_sample() const {
  return std::sqrt(static_cast<double>(summary.samples) / readings_.samples);
}

std::vector<Sensor> Evidence::sensors(const Grid& grid) const {
  const Deviations noise = deviations(grid);
  const std::vector<Node>& nodes = grid.model().nodes;
  const double scale = to_one_sample();
  std::vector<Sensor> all;
  for (Eigen::Index k = 0, size = std::ssize(nodes); k < size; ++k) {
    if (grid.hidden()(k)) continue;
    const double error = gains_.errors(k);
    all.push_back(
        {nodes[k], Quantity::voltage, scale * noise.voltage(k), gains_.voltage(k), error, error});
    if (readings_.currents.row(k).isZero(0)) continue;
    const double other = gains_.errors(size + k);
    all.push_back(
        {nodes[k], Quantity::injection, scale * noise.current(k), gains_.current(k), other, other});
  }
  return all;
}

Update Evidence::conclude(Outcome outcome) {
  summary.noise = to_one_sample() * noise_.level();
  const Grid& grid = outcome.grid;
  // An error that averages out passes for noise, but stays at a few buses.
  const auto misfits_in = [&](View view) {
    constexpr std::size_t kMostNamed = 4;
    view.deviations.voltage *= 1.5;
    view.deviations.current *= 1.5;
    return find_suspects(grid, {grid, view.deviations, view.window}, kMostNamed);
  };
  BusSet misfits = misfits_in(has_gains() ? mean(grid) : whole(grid));
  if (has_gains() && misfits.empty()) misfits = misfits_in(varying(grid));
  summary.explained = misfits.empty() && !noise_.leaves_bias(grid, calibrated_, unknown_, 1.5);
  if (!misfits.empty()) {
    summary.notices.push_back("the model fits worst at " + outcome.grid.names_of(misfits));
  }
  if (gain_spread_ > 0) {
    summary.notices.push_back(
        fmt::format("the instrument transformers are off by about {:.2g}% (sensors.csv), so a "
                    "change of a tap or "
                    "a capacitor may be missed or misplaced",
                    100 * gain_spread_));
  }
  if (summary.skipped_samples > 0) {
    summary.notices.push_back(fmt::format("{} samples with a missing or bad value were skipped",
                                          summary.skipped_samples));
  }
  std::ranges::move(outcome.first_seen, std::back_inserter(outcome.changes));
  Update found{outcome.grid.model(), std::move(outcome.changes), summary, {}};
  found.model.sensors = sensors(outcome.grid);
  return found;
}

}  // namespace gridid::track
