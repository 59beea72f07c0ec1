#include "topology/observability.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "gridid/error.hpp"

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
  // Two siblings are regressed on up to 15 channels, and the rest must expose a wrong fit.
  constexpr std::size_t kNeeded = 24;
  if (data.samples >= kNeeded) return;
  throw TooFewSamplesError(
      fmt::format("too few samples: it has {} without a gap, and at least {} samples are needed; "
                  "record for longer",
                  data.samples, kNeeded),
      kNeeded);
}

std::vector<std::string> require_varying_loads(const std::vector<BusSignals>& buses,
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
  const Matrix varying = linalg::remainder(loads, buses[source].voltage_basis.leftCols(1));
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

}  // namespace gridid::topology
