#include "topology/observability.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "gridid/error.hpp"
#include "linalg/matrix_fit.hpp"
#include "network/branches.hpp"

namespace gridid::topology {
namespace {

/// Columns of unit length, without those that are zero.
Matrix unit_columns(const Matrix& a) {
  std::vector<Eigen::Index> kept;
  for (Eigen::Index k = 0; k < a.cols(); ++k) {
    if (!a.col(k).isZero(0)) kept.push_back(k);
  }
  Matrix units = a(Eigen::all, kept);
  units.colwise().normalize();
  return units;
}

}  // namespace

void require_samples(const recording::CompressedRecording& data) {
  // A bus in a loop is regressed on up to 15 channels, and the rest must expose a wrong fit.
  constexpr std::size_t kNeeded = 24;
  if (data.samples >= kNeeded) return;
  throw TooFewSamplesError(
      fmt::format("too few samples: it has {} without a gap, and at least {} samples are needed; "
                  "record for longer",
                  data.samples, kNeeded),
      kNeeded);
}

std::vector<std::string> require_varying_loads(const std::vector<recording::Bus>& buses,
                                               std::size_t source, std::size_t samples) {
  std::vector<std::size_t> loaded;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    if (k != source && buses[k].carries_current()) loaded.push_back(k);
  }
  if (loaded.empty()) {
    throw UnidentifiableError(fmt::format(
        "only bus {} has a current; record the currents of the loads too", buses[source].name));
  }
  // Of very many, some stand for all.
  constexpr std::size_t kEnough = 128;
  std::vector<Matrix> currents;
  for (std::size_t k = 0; k < loaded.size(); k += 1 + loaded.size() / kEnough) {
    currents.push_back(buses[loaded[k]].current);
  }
  const Matrix loads = unit_columns(linalg::side_by_side(currents));
  // A steady load still follows the supply a little, so that part is no variation of its own.
  const Matrix varying = linalg::remainder(loads, buses[source].voltage_basis);
  const Eigen::Index patterns = linalg::orthonormal_basis(varying, 3e-3).cols();
  const Eigen::Index expected = std::min<Eigen::Index>((loads.cols() + 1) / 2, 4);
  if (patterns < expected) {
    throw UnidentifiableError(
        "the loads never vary, or vary only all together, so many grids fit equally well; record "
        "a stretch in which they change independently");
  }
  const auto most = std::min(loads.cols(), static_cast<Eigen::Index>(samples) - 3);
  const Eigen::Index rank = linalg::orthonormal_basis(varying, 1e-6).cols();
  if (2 * rank >= most) return {};
  return {fmt::format("{} load currents follow only {} patterns: other topologies may fit as well",
                      loads.cols(), rank)};
}

std::optional<std::size_t> voltage_rank(const recording::CompressedRecording& data, double noise) {
  constexpr Eigen::Index kMostNodes = 1000;
  if (data.voltages.cols() > kMostNodes) return std::nullopt;
  return linalg::orthonormal_basis(unit_columns(data.voltages), std::max(3 * noise, 1e-11)).cols();
}

Matrix observable_current(const recording::Bus& child, const recording::Bus& parent,
                          const Noise& noise) {
  const Matrix varying = linalg::remainder(child.current, parent.voltage_basis);
  const double negligible = std::max(1e-5 * varying.norm(), 3 * noise.level * child.current.norm());
  return child.current - linalg::remainder(varying, linalg::orthonormal_basis(varying, negligible));
}

Matrix observable_voltage(const Matrix& voltage, const Matrix& current, double volts,
                          const Noise& noise) {
  const double negligible = std::max(1e-10, 3 * noise.level) * volts;
  const Matrix varying =
      voltage - linalg::remainder(voltage, linalg::orthonormal_basis(voltage, negligible));
  const Matrix own = linalg::remainder(
      varying, linalg::orthonormal_basis(current, recording::kRounding * current.norm()));
  return varying - linalg::remainder(own, linalg::orthonormal_basis(own, 3 * noise.level * volts));
}

std::vector<Impedance> judge_impedances(const Link& link) {
  const Matrix errors = linalg::standard_errors(link.impedance_errors);
  std::vector<Impedance> entries;
  for (Eigen::Index i = 0; i < errors.rows(); ++i) {
    for (Eigen::Index j = 0; j <= i; ++j) {
      Impedance entry{.phase_i = link.phases[i],
                      .phase_j = link.phases[j],
                      .ohms = link.impedance(i, j),
                      .r_se = errors(i, j).real(),
                      .x_se = errors(i, j).imag()};
      if (std::abs(errors(i, j)) > link.uninformed_error ||
          (link.inseparable.rows() == errors.rows() && link.inseparable(i, j))) {
        entry.status = Status::unobservable;
        entry.r_se = entry.x_se = std::numeric_limits<double>::infinity();
      }
      entries.push_back(entry);
    }
  }
  network::mark_unresolved(entries);
  return entries;
}

void replace_unresolved_impedance(Link& link) {
  if (link.drop_shows) return;
  double bound = std::numeric_limits<double>::infinity();
  for (const Impedance& entry : judge_impedances(link)) {
    if (entry.phase_i != entry.phase_j) continue;
    if (entry.status == Status::estimated) return;
    bound = std::min(bound, std::hypot(entry.r_se, entry.x_se));
  }
  if (std::isfinite(bound)) {
    link.impedance = Matrix::Identity(link.impedance.rows(), link.impedance.cols()) * bound;
  }
}

}  // namespace gridid::topology
