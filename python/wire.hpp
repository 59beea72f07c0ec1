#pragma once

#include <cereal/archives/portable_binary.hpp>
#include <cereal/types/array.hpp>
#include <cereal/types/complex.hpp>
#include <cereal/types/map.hpp>
#include <cereal/types/optional.hpp>
#include <cereal/types/set.hpp>
#include <cereal/types/string.hpp>
#include <cereal/types/utility.hpp>
#include <cereal/types/vector.hpp>
#include <sstream>
#include <string>

#include "gridid/error.hpp"
#include "jobs/identify.hpp"
#include "screen/merged_parts.hpp"

// What travels between the processes of a cluster, as bytes. It is no file format: both ends must
// run the same version. The bindings name every member, so a new one fails to compile until listed.

namespace cereal {

template <class Archive, class Dense>
void serialize_dense(Archive& archive, Dense& values) {
  Eigen::Index rows = values.rows();
  Eigen::Index columns = values.cols();
  archive(rows, columns);
  values.resize(rows, columns);
  for (Eigen::Index k = 0; k < values.size(); ++k) archive(values(k));
}

template <class Archive, class Scalar, int Columns>
void serialize(Archive& archive, Eigen::Matrix<Scalar, Eigen::Dynamic, Columns>& values) {
  serialize_dense(archive, values);
}

template <class Archive>
void serialize(Archive& archive, gridid::Mask& values) {
  serialize_dense(archive, values);
}

template <class Archive, class Scalar>
void serialize(Archive& archive, Eigen::SparseMatrix<Scalar>& values) {
  values.makeCompressed();
  Eigen::Index rows = values.rows();
  Eigen::Index size = values.cols();
  Eigen::Index entries = values.nonZeros();
  archive(rows, size, entries);
  if (Archive::is_loading::value) {
    values.resize(rows, size);
    values.resizeNonZeros(entries);
  }
  for (Eigen::Index k = 0; k <= size; ++k) archive(values.outerIndexPtr()[k]);
  for (Eigen::Index k = 0; k < entries; ++k)
    archive(values.innerIndexPtr()[k], values.valuePtr()[k]);
}

#define GRIDID_MEMBERS(Type, ...)               \
  template <class Archive>                      \
  void serialize(Archive& archive, Type& all) { \
    auto& [__VA_ARGS__] = all;                  \
    archive(__VA_ARGS__);                       \
  }

GRIDID_MEMBERS(gridid::Node, bus, phase)
GRIDID_MEMBERS(gridid::recording::Channel, quantity, node, label, sense)
GRIDID_MEMBERS(gridid::recording::SampleLayout, name, nodes, channels, unmetered, notices, is_live,
               branch_currents)
GRIDID_MEMBERS(gridid::recording::SampleBlock, times, values)
GRIDID_MEMBERS(gridid::recording::Excerpt, numbers, samples)
GRIDID_MEMBERS(gridid::screen::ChannelFindings, node, quantity, missing, filled, spikes, problem,
               is_checked, drift)
GRIDID_MEMBERS(gridid::screen::GearFindings::Move, sample, time, steps)
GRIDID_MEMBERS(gridid::screen::GearFindings, moves, step, last_position)
GRIDID_MEMBERS(gridid::recording::Fold, voltages, currents)
GRIDID_MEMBERS(gridid::screen::Interlude::Moment, sample, time)
GRIDID_MEMBERS(gridid::screen::Interlude, first, after, samples)
GRIDID_MEMBERS(gridid::screen::Findings, channels, notices, faults, persistence, gears, responses,
               interludes, interlude_samples, joined_samples)
GRIDID_MEMBERS(gridid::recording::CompressedRecording, nodes, voltages, currents, samples, skipped,
               unmetered, keeps_axes, steady_weight, lifts)
GRIDID_MEMBERS(gridid::screen::ScreenedRecording, data, findings, excerpt)
GRIDID_MEMBERS(gridid::screen::Digest, layout, screened, origins)
GRIDID_MEMBERS(gridid::screen::MergedParts, grids, whole, grid_count)

GRIDID_MEMBERS(gridid::network::Windings, connection, primary, secondary)
GRIDID_MEMBERS(gridid::network::Bus, name, phases, volts, is_inferred, first, shunts, stray_siemens,
               lifts)
GRIDID_MEMBERS(gridid::network::ImpedancePrior, ohms, resolution, frame, idle)
GRIDID_MEMBERS(gridid::network::Element, from, to, windings, turns, series, form, mixing, may_tap,
               may_mix, prior, errors, confidence, runner_up, is_forced, is_provisional)
GRIDID_MEMBERS(gridid::network::State, taps, open, banks_off)
GRIDID_MEMBERS(gridid::network::Network, buses, elements, charging_per_ohm)
GRIDID_MEMBERS(gridid::estimate::Window, voltages, currents, samples)
GRIDID_MEMBERS(gridid::estimate::Deviations, voltage, current, imbalances, axes)
GRIDID_MEMBERS(gridid::estimate::Batch, window, noise, loads, state, weights, steady_weight,
               noise_raised_by, most_steady_weight)
GRIDID_MEMBERS(gridid::estimate::FlowSensor, element, phase)
GRIDID_MEMBERS(gridid::estimate::Gains, corrections, errors, voltage_spread, current_spread)
GRIDID_MEMBERS(gridid::estimate::Problem, network, hidden, unmetered, batches, flow_sensors, gains,
               least_dispersion, may_lack_loads, unclocked, spare)
GRIDID_MEMBERS(gridid::estimate::UnmeasuredPower, bus, watts, volt_amperes)
GRIDID_MEMBERS(gridid::topology::Verdict, dispersion, is_settled, doubts, unmeasured)
GRIDID_MEMBERS(gridid::topology::Region, problem, verdict)

GRIDID_MEMBERS(gridid::BusPair, from, to)
GRIDID_MEMBERS(gridid::Impedance, phase_i, phase_j, ohms, r_se, x_se, status)
GRIDID_MEMBERS(gridid::SequenceImpedance, ohms, r_se, x_se, status)
GRIDID_MEMBERS(gridid::Branch, from, to, phases, kind, status, ratio, shift_deg, phase_ratios,
               impedances, confidence, runner_up, positive_sequence)
GRIDID_MEMBERS(gridid::Sensor, node, quantity, noise, gain, ratio_se, angle_se, missing, spikes,
               problem, magnitude_noise, angle_noise, drift, jitter)
GRIDID_MEMBERS(gridid::Meter, meter, terminal, phase, confidence, transformer, ohms, r_se, x_se,
               watts, recorded_phase, recorded_transformer)
GRIDID_MEMBERS(gridid::StageTime, stage, seconds)
GRIDID_MEMBERS(gridid::RegressionSummary, lambda, gamma, duality_gap, misfit, basis, untrusted)
GRIDID_MEMBERS(gridid::IdentifySummary, samples, skipped, buses, nodes, branches, loops, rank,
               source_bus, unmeasured_current_at, noise, residual, regression, notices, times)
GRIDID_MEMBERS(gridid::Operation, sample, time, from, to, kind, phases, steps)
GRIDID_MEMBERS(gridid::Residual, sample, time, per_unit)

#undef GRIDID_MEMBERS

/// As it was learned, and so without the records of a circuit.
template <class Archive>
void serialize(Archive& archive, gridid::Model& model) {
  auto& [nodes, admittance, branches, source, sensors, volts, inferred, meters, loads, switches,
         circuit, locations] = model;
  archive(nodes, admittance, branches, source, sensors, volts, inferred, meters);
}

/// Of the default method, whose only other option is the source.
template <class Archive>
void serialize(Archive& archive, gridid::Identification& found) {
  archive(found.model, found.summary, found.residuals, found.operations, found.options.source_bus);
}

}  // namespace cereal

namespace gridid {

template <class Value>
std::string packed(const Value& value) {
  std::ostringstream bytes;
  cereal::PortableBinaryOutputArchive archive(bytes);
  archive(std::string(GRIDID_VERSION), value);
  return std::move(bytes).str();
}

template <class Value>
Value unpacked(std::string bytes) {
  std::istringstream stream(std::move(bytes));
  cereal::PortableBinaryInputArchive archive(stream);
  std::string version;
  archive(version);
  if (version != GRIDID_VERSION) {
    throw InputError("the cluster mixes gridid " + version +
                     " and " GRIDID_VERSION ". Install one version everywhere");
  }
  Value value;
  archive(value);
  return value;
}

}  // namespace gridid
