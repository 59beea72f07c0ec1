#include "topology/neighbourhood.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "base/constants.hpp"
#include "base/median.hpp"
#include "estimate/priors.hpp"
#include "estimate/readings.hpp"
#include "estimate/whitener.hpp"
#include "linalg/products.hpp"
#include "topology/link.hpp"

namespace gridid::topology {
namespace {

using linalg::product;
using Places = std::vector<std::size_t>;

/// Regressions of one voltage on a few of some others, on as few rows as they need.
class Regression {
 public:
  /// The last two blocks are the current, which is always among the causes, and the voltage.
  explicit Regression(std::vector<Matrix> blocks)
      : blocks_(linalg::triangular_blocks(std::move(blocks))) {}

  [[nodiscard]] double misfit(const Places& chosen) const {
    std::vector<Matrix> causes{blocks_[blocks_.size() - 2]};
    for (const std::size_t k : chosen) causes.push_back(blocks_[k]);
    const Matrix basis = linalg::orthonormal_basis(linalg::side_by_side(causes), 1e-12);
    return linalg::remainder(blocks_.back(), basis).squaredNorm();
  }

 private:
  std::vector<Matrix> blocks_;
};

Matrix unit_length(const Matrix& a) { return a.isZero(0) ? a : Matrix(a / a.norm()); }

}  // namespace

Neighbourhood::Neighbourhood(const estimate::Problem& problem)
    : network_(problem.network), samples_(problem.samples()) {
  std::vector<double> noises;
  double squares = 0;
  const Matrix voltages = estimate::voltages_of(problem);
  const Matrix currents = estimate::currents_of(problem);
  const Eigen::VectorXd variances = estimate::voltage_variances(problem);
  for (const network::Bus& bus : network_.buses) {
    voltages_.emplace_back(voltages.middleRows(bus.first, bus.size()).transpose());
    currents_.emplace_back(currents.middleRows(bus.first, bus.size()).transpose());
    noises.push_back(std::sqrt(variances.segment(bus.first, bus.size()).sum()) /
                     voltages_.back().norm());
    squares += estimate::beyond_shunts(currents_.back(), voltages_.back()).squaredNorm() *
               bus.volts * bus.volts;
  }
  // That of two sensors, and as much again.
  noise_ = 2 * base::median(noises);
  if (squares > 0)
    typical_swing_ = std::sqrt(squares / samples_ / static_cast<double>(network_.nodes()));

  constexpr double kTwinsShare = 0.01;
  std::vector<double> drops;
  for (const auto& [from, to] : network_.edges()) drops.push_back(drop(to, from));
  std::erase(drops, base::kInfinite);
  twins_drop_ = std::max(drops.empty() ? 0 : kTwinsShare * base::quantile(drops, 0.75),
                         noise_ * std::sqrt(estimate::noise_bound(samples_, 4) / samples_ / 2));
}

bool Neighbourhood::is_unloaded(std::size_t bus) const {
  constexpr double kNegligibleShare = 0.01;
  return estimate::beyond_shunts(currents_[bus], voltages_[bus]).norm() *
             network_.buses[bus].volts <
         kNegligibleShare * typical_swing_ * std::sqrt(samples_);
}

bool Neighbourhood::share_level(std::size_t a, std::size_t b) const {
  return std::abs(network_.buses[a].volts / network_.buses[b].volts - 1) < network::kRegulatorReach;
}

std::vector<int> Neighbourhood::common_phases(std::size_t a, std::size_t b) const {
  std::vector<int> phases;
  std::ranges::set_intersection(network_.buses[a].phases, network_.buses[b].phases,
                                std::back_inserter(phases));
  return phases;
}

Matrix Neighbourhood::voltage(std::size_t bus, const std::vector<int>& phases) const {
  return product(voltages_[bus], network::phase_selector(network_.buses[bus].phases, phases));
}

double Neighbourhood::drop(std::size_t a, std::size_t b) const {
  const std::vector<int> phases = common_phases(a, b);
  if (phases.empty()) return base::kInfinite;
  const Matrix own = voltage(a, phases);
  const Matrix other = voltage(b, phases);
  double squares = 0;
  for (Index p = 0; p < own.cols(); ++p) {
    const Complex ratio = other.col(p).dot(own.col(p)) / other.col(p).squaredNorm();
    squares += (own.col(p) - ratio * other.col(p)).squaredNorm();
  }
  return std::sqrt(squares) / own.norm();
}

bool Neighbourhood::can_join(std::size_t a, std::size_t b) const {
  const std::vector<int> phases = common_phases(a, b);
  if (phases.empty()) return false;
  const Complex turn = voltage(a, phases).conjugate().cwiseProduct(voltage(b, phases)).sum();
  return std::abs(std::arg(turn)) < network::kHalfClockStep;
}

network::Element Neighbourhood::plain_element(
    std::size_t from, std::size_t to, const std::optional<network::Element>& otherwise) const {
  if (otherwise && !can_join(from, to)) return *otherwise;
  const std::vector<int> phases = common_phases(from, to);
  const Index units = std::ssize(phases);
  const Matrix primary = voltage(from, phases);
  const Matrix secondary = voltage(to, phases);
  const double varying = std::max(drop(to, from), noise_);
  const double ohms = varying * secondary.norm() * network_.buses[to].volts /
                      (typical_swing_ * std::sqrt(samples_ * static_cast<double>(units)));
  network::Element element{
      .from = from,
      .to = to,
      .windings =
          network::line_between(network_.buses[from].phases, network_.buses[to].phases, phases),
      .turns = secondary.colwise().norm().cwiseQuotient(primary.colwise().norm()).cast<Complex>(),
      .series = std::polar(ohms, 1.0) * Matrix::Identity(units, units),
      .prior = {.ohms = ohms}};
  if (!share_level(from, to)) {
    element.windings.connection = network::Connection::wye_wye;
  } else if ((element.turns.array() - 1).abs().maxCoeff() <
             std::max(kSteadyOverVarying * drop(to, from), network::kHalfTapStep)) {
    element.turns.setOnes();
  }
  return element;
}

Places Neighbourhood::neighbours_of(std::size_t bus) const {
  // Bounds on the work.
  constexpr std::size_t kCandidates = 32;
  constexpr std::size_t kMostNeighbours = 9;
  std::vector<std::pair<double, std::size_t>> by_drop;
  for (std::size_t other = 0; other < voltages_.size(); ++other) {
    if (other != bus && !common_phases(bus, other).empty())
      by_drop.emplace_back(drop(bus, other), other);
  }
  std::ranges::sort(by_drop);
  by_drop.resize(std::min(by_drop.size(), kCandidates));
  std::vector<Matrix> blocks;
  blocks.reserve(by_drop.size() + 2);
  for (const auto& [gap, other] : by_drop) blocks.push_back(unit_length(voltages_[other]));
  blocks.push_back(unit_length(currents_[bus]));
  blocks.push_back(unit_length(voltages_[bus]));
  const Regression regression(std::move(blocks));
  // A neighbour has nine coefficients, and must gain several times what so many do by chance.
  const double by_chance = 30 / samples_;
  const auto ties = [&](double misfit, double best) {
    return misfit < (1 + by_chance) * best + 1e-2 * noise_ * noise_;
  };
  const auto with = [](Places some, std::size_t place, std::size_t other) {
    if (place == some.size()) some.push_back(other);
    some[place] = other;
    return some;
  };
  Places chosen;
  double misfit = base::kInfinite;
  while (chosen.size() < std::min({kMostNeighbours, by_drop.size(), std::size_t(samples_ / 6)})) {
    std::pair<double, std::size_t> best{base::kInfinite, 0};
    for (std::size_t k = 0; k < by_drop.size(); ++k)
      best = std::min(best, {regression.misfit(with(chosen, chosen.size(), k)), k});
    if (ties(misfit, best.first)) break;
    misfit = best.first;
    chosen.push_back(best.second);
  }
  // Once the true neighbours are in, what is left is noise, which the others only halve.
  const auto serves = [&](const Places& some) { return ties(regression.misfit(some), 2 * misfit); };
  std::ranges::sort(chosen);
  for (std::size_t place = chosen.size(); place-- > 0 && chosen.size() > 1;) {
    Places fewer = chosen;
    fewer.erase(fewer.begin() + static_cast<std::ptrdiff_t>(place));
    if (ties(regression.misfit(fewer), misfit) || (misfit > noise_ * noise_ && serves(fewer)))
      chosen = fewer;
  }
  // Past an unloaded bus, the next one serves as well.
  for (std::size_t place = 0; place < chosen.size(); ++place) {
    for (std::size_t nearer = 0; nearer < chosen[place]; ++nearer) {
      if (std::ranges::count(chosen, nearer) == 0 && serves(with(chosen, place, nearer)))
        chosen[place] = nearer;
    }
  }
  for (std::size_t& place : chosen) place = by_drop[place].second;
  return chosen;
}

}  // namespace gridid::topology
