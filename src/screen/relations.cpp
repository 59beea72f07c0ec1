#include "screen/relations.hpp"

#include <algorithm>
#include <cmath>

#include "base/matrix.hpp"
#include "linalg/blas.hpp"
#include "linalg/normal_equations.hpp"
#include "linalg/products.hpp"
#include "recording/buses.hpp"
#include "recording/compressed.hpp"

namespace gridid::screen {
namespace {

void arrange(Relations& relations, const recording::SampleLayout& layout,
             const recording::BusSignals& source) {
  const auto add = [&](Quantity quantity, bool at_source) {
    for (Index k = 0; k < std::ssize(layout.channels); ++k) {
      const recording::Channel& channel = layout.channels[k];
      const bool is_source = std::ranges::count(source.nodes, static_cast<Index>(channel.node)) > 0;
      if (channel.quantity == quantity && is_source == at_source) relations.order.push_back(k);
    }
    return std::ssize(relations.order);
  };
  relations.loads = add(Quantity::injection, false);
  relations.drivers = add(Quantity::voltage, true);
  relations.balance = add(Quantity::injection, true);
  relations.place.resize(add(Quantity::voltage, false));
  for (Index k = 0; k < std::ssize(relations.order); ++k) relations.place[relations.order[k]] = k;
}

/// The last voltages have the most others to explain them, so the lower quartile is taken.
double typical_noise(const Relations& relations) {
  std::vector<double> left;
  for (Index k = relations.balance; k < relations.channels(); ++k) {
    if (relations.rms(relations.order[k]) > 0) left.push_back(relations.factor(k, k).real());
  }
  std::ranges::sort(left);
  return left[left.size() / 4];
}

}  // namespace

std::vector<Index> Relations::voltages() const {
  constexpr double kLive = 0.9;
  std::vector<Index> live;
  for (Index k = loads; k < channels(); ++k) {
    if ((k < drivers || k >= balance) && std::abs(correlation(reference(), order[k])) > kLive)
      live.push_back(order[k]);
  }
  return live;
}

Matrix ChannelRegression::residuals(const Matrix& rows) const {
  Matrix left = Matrix::Zero(rows.rows(), rows.cols());
  left(Eigen::all, effects) =
      rows(Eigen::all, effects) - linalg::product(rows(Eigen::all, causes), coefficients);
  return left;
}

ChannelRegression regression_on(std::vector<Index> causes, const Matrix& gram) {
  std::vector<Index> effects;
  for (Index k = 0; k < gram.cols(); ++k) {
    if (std::ranges::count(causes, k) == 0) effects.push_back(k);
  }
  Matrix coefficients = linalg::solve_normal_equations(gram(causes, causes), gram(causes, effects),
                                                       Relations::kFloor * Relations::kFloor);
  return {std::move(causes), std::move(effects), std::move(coefficients)};
}

std::optional<Relations> find_relations(const Matrix& r, Index samples,
                                        const recording::SampleLayout& layout,
                                        const std::optional<std::string>& source_bus) {
  const Index size = r.cols();
  if (samples < size + size / 4 + 20) return std::nullopt;
  Relations relations;
  relations.samples = samples;
  const Eigen::VectorXd norms = r.colwise().norm();
  bool has_current = false;
  for (Index k = 0; k < size; ++k) {
    has_current |= layout.channels[k].quantity == Quantity::injection && norms(k) > 0;
  }
  if (!has_current) return std::nullopt;
  const std::vector<recording::BusSignals> buses =
      recording::group_into_buses(recording::from_factor(r, layout, samples, 0));
  if (buses.size() < 2) return std::nullopt;
  // A lone unknown current follows from the others. Several are noise that the followers share.
  const auto unmetered = std::ranges::find(buses, false, &recording::BusSignals::is_metered);
  arrange(relations, layout,
          unmetered != buses.end() && layout.unmetered.size() == 1
              ? *unmetered
              : buses[recording::find_source(buses, source_bus)]);

  // The floor keeps the correlation's condition within reach of a Cholesky factorisation.
  const Eigen::VectorXd scales = (norms.array() > 0).select(norms.cwiseInverse(), 1.0);
  relations.rms = norms / std::sqrt(static_cast<double>(samples));
  relations.correlation = linalg::gram(r * scales.asDiagonal());
  Matrix& u = relations.factor;
  u = relations.correlation(relations.order, relations.order).triangularView<Eigen::Upper>();
  u.diagonal().array() += Relations::kFloor * Relations::kFloor;
  const auto n = static_cast<lapack_int>(size);
  if (LAPACKE_zpotrf_work(LAPACK_COL_MAJOR, 'U', n, u.data(), n) != 0) return std::nullopt;
  Matrix inverse = u;
  linalg::check_lapack(LAPACKE_ztrtri_work(LAPACK_COL_MAJOR, 'U', 'N', n, inverse.data(), n));
  relations.whitener = (scales * std::sqrt(static_cast<double>(samples))).asDiagonal() *
                       inverse(relations.place, Eigen::all);
  relations.noise = typical_noise(relations);
  return relations;
}

}  // namespace gridid::screen
