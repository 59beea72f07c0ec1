#include "estimate/unmeasured_loads.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "estimate/descent.hpp"
#include "estimate/readings.hpp"
#include "linalg/normal_equations.hpp"
#include "linalg/products.hpp"
#include "linalg/singular_basis.hpp"
#include "linalg/sparse_builder.hpp"
#include "linalg/subspace.hpp"

namespace gridid::estimate {
namespace {

/// The combinations of a batch's samples in which a measured current or the supply varies. A wrong
/// impedance leaves nothing in the others. If too few of those are left, only the mean.
Matrix measured_signals(const Problem& problem, const Batch& batch) {
  constexpr Index kLeastSpare = 12;
  const Matrix mean = batch.window.coherent_weights();
  Matrix signals = batch.window.currents.adjoint();
  // The greatest current is the source's, and holds those that are sought.
  const network::Bus& source =
      *std::ranges::max_element(problem.network.buses, {}, [&](const network::Bus& bus) {
        return bus.volts * signals.middleCols(bus.first, bus.size()).norm();
      });
  const double size = signals.norm();
  const Matrix supply = batch.window.voltages.middleRows(source.first, source.size()).adjoint();
  signals.middleCols(source.first, source.size()) = size / supply.norm() * supply;
  const Matrix basis =
      linalg::orthonormal_basis(linalg::side_by_side({size * mean, signals}), 1e-9 * size);
  return basis.cols() > 0 && basis.cols() + kLeastSpare <= basis.rows() ? basis : mean;
}

/// A batch's whitened errors, as free currents at some nodes would explain them.
class LoadEvidence {
 public:
  LoadEvidence(const Problem& problem, Batch batch) : samples_(batch.window.samples) {
    batch.loads.resize(0);
    batch.steady_weight = 1;
    batch.noise.voltage = (voltage_variances(batch) / samples_).cwiseSqrt();
    batch.noise.axes = {};
    const Index nodes = problem.network.nodes();
    for (const network::Bus& bus : problem.network.buses) {
      // What lies beyond a cut is not known in these rows.
      if (bus.stray_siemens > 0)
        batch.noise.current.segment(bus.first, bus.size()).array() += bus.stray_siemens * bus.volts;
    }
    const Likelihood likelihood(problem, batch);
    const Whitener& whitener = likelihood.whitener();
    linalg::SparseBuilder each;
    for (Index node = 0; node < nodes; ++node) each.add(node, node, 1.0);
    const Matrix patterns =
        whitener.patterns(each.matrix(whitener.equations().rows(), nodes)).direct;
    Matrix errors = whitener.errors(batch.window).adjoint();
    // The steady part of a load is a shunt's to explain.
    if (batch.window.voltages.norm() >
        problem.network.buses.front().volts * std::sqrt(samples_) / 2)
      errors = linalg::remainder(errors, problem.spare ? Matrix(batch.window.coherent_weights())
                                                       : measured_signals(problem, batch));
    errors = linalg::triangular_factor(std::move(errors));
    strengths_ = linalg::SingularBasis(errors).values;
    by_chance_ = std::sqrt(samples_) + std::sqrt(static_cast<double>(errors.cols()));
    overlaps_ = linalg::gram(patterns);
    pulls_ = linalg::product(patterns, errors, linalg::As::adjoint, linalg::As::adjoint);
  }

  struct Posterior {
    Eigen::ArrayXd squares;     ///< the mean square of each current's estimate, over its variance
    Eigen::ArrayXd determined;  ///< what that would be, if the variance is right
  };

  /// For currents with these standard deviations.
  [[nodiscard]] Posterior posterior(const NodeList& nodes, const Eigen::VectorXd& amperes) const {
    const Matrix identity = Matrix::Identity(amperes.size(), amperes.size());
    const Matrix covariance = linalg::solve_normal_equations(
        identity + amperes.asDiagonal() * overlaps_(nodes, nodes) * amperes.asDiagonal(), identity,
        0);
    return {linalg::product(covariance, amperes.asDiagonal() * pulls_(nodes, Eigen::all))
                    .rowwise()
                    .squaredNorm() /
                samples_,
            1 - covariance.diagonal().real().array()};
  }

  /// The likeliest standard deviation of each node's current, by MacKay's update. Most go to 0.
  [[nodiscard]] Eigen::VectorXd amperes(const Mask& is_open) const {
    // A bound on the work.
    constexpr int kSteps = 40;
    // Chance gives a load of this share of the noise, over the root of the samples.
    constexpr double kByChance = 3;
    const Eigen::ArrayXd lengths = overlaps_.diagonal().real();
    Eigen::VectorXd all =
        (is_open && lengths > 0).select(pulls_.rowwise().norm().array() / lengths, 0) /
        std::sqrt(samples_ * static_cast<double>(lengths.size()));
    for (int step = 1; step <= kSteps; ++step) {
      const NodeList nodes = nodes_with(all);
      if (nodes.empty()) break;
      const auto [squares, determined] = posterior(nodes, all(nodes));
      const double least = kByChance / std::sqrt(samples_) * std::pow(double(step) / kSteps, 2);
      all(nodes) = (determined > least ||
                    squares > determined.max(0) * (1 + kByChance / std::sqrt(samples_)))
                       .select(all(nodes).array() * (squares / determined.max(1e-12)).sqrt(), 0);
    }
    return all;
  }

  /// If only a few signals are unexplained, they come from no more nodes than that. Otherwise all.
  /// A dead end's impedance is only a guess, so it has one of them whenever its drop shows.
  /// `of_drops` is of the rows in which the loads are strongest.
  [[nodiscard]] Mask fewest_of(Mask is_open, const std::vector<NodeList>& dead_ends,
                               const LoadEvidence& of_drops) const {
    constexpr Index kFew = 12;
    constexpr double kClearGap = 5;
    constexpr double kRounding = 1e-8;
    const Index count =
        (strengths_.array() > std::max(2 * by_chance_, kRounding * strengths_.maxCoeff())).count();
    if (count == 0 || count > kFew || count == strengths_.size() ||
        strengths_(count - 1) < kClearGap * strengths_(count))
      return is_open;
    NodeList chosen;
    const Mask shows = of_drops.shows_beside(is_open);
    Mask is_needed = Mask::Zero(is_open.size());
    for (const NodeList& nodes : dead_ends) {
      if (shows(nodes).any()) is_needed(nodes) = is_open(nodes);
    }
    while (std::ssize(chosen) < std::min(count, is_needed.count()))
      chosen.push_back(best_beside(chosen, is_needed));
    const Index sure = std::ssize(chosen);
    while (std::ssize(chosen) < count) chosen.push_back(best_beside(chosen, is_open));
    // An early choice mostly serves the balance of currents, so each is made again.
    for (Index k = 0; k < 2 * (count - sure); ++k) {
      chosen.erase(chosen.begin() + sure);
      chosen.push_back(best_beside(chosen, is_open));
    }
    Mask fewest = Mask::Zero(is_open.size());
    fewest(chosen) = is_open(chosen);
    return fewest;
  }

  static NodeList nodes_with(const Eigen::VectorXd& amperes) {
    NodeList nodes;
    for (Index node = 0; node < amperes.size(); ++node) {
      if (amperes(node) > 0) nodes.push_back(node);
    }
    return nodes;
  }

  /// The factor on all those deviations that these errors call for.
  [[nodiscard]] double scale_for(const Eigen::VectorXd& amperes) const {
    constexpr int kSteps = 3;
    const NodeList nodes = nodes_with(amperes);
    double scale = 1;
    for (int step = 0; step < kSteps && !nodes.empty(); ++step) {
      const auto [squares, determined] = posterior(nodes, scale * amperes(nodes));
      scale = std::max(1.0, scale * std::sqrt(squares.sum() / determined.sum()));
    }
    return scale;
  }

 private:
  /// Whether a node's current stands out from its error, though all `others` are free too.
  [[nodiscard]] Mask shows_beside(const Mask& others) const {
    // The noise is known to about a tenth.
    constexpr double kKnownTo = 1.1;
    constexpr double kNearlyFree = 1e-10;
    const NodeList nodes = nodes_with(others.cast<double>());
    const Matrix covariance = linalg::solve_normal_equations(
        overlaps_(nodes, nodes), Matrix::Identity(std::ssize(nodes), std::ssize(nodes)),
        kNearlyFree);
    Mask shows = Mask::Zero(others.size());
    shows(nodes) =
        linalg::product(covariance, pulls_(nodes, Eigen::all)).rowwise().squaredNorm().array() >
        kKnownTo * noise_bound(samples_, 4) * covariance.diagonal().real().array();
    return shows;
  }

  /// The node at which a free current explains most of what those at the `chosen` leave.
  [[nodiscard]] Index best_beside(const NodeList& chosen, const Mask& is_open) const {
    constexpr double kRepeated = 1e-13;
    Matrix pulls = pulls_;
    Eigen::ArrayXd lengths = overlaps_.diagonal().real();
    if (!chosen.empty()) {
      const Matrix shares = linalg::solve_normal_equations(overlaps_(chosen, chosen),
                                                           overlaps_(chosen, Eigen::all), 0);
      pulls -= linalg::product(shares, pulls_(chosen, Eigen::all), linalg::As::adjoint);
      lengths -= shares.cwiseProduct(overlaps_(chosen, Eigen::all).conjugate())
                     .colwise()
                     .sum()
                     .real()
                     .transpose()
                     .array();
    }
    Index best = 0;
    (is_open && lengths > kRepeated * overlaps_.diagonal().real().array())
        .select(pulls.rowwise().squaredNorm().array() / lengths, 0)
        .maxCoeff(&best);
    return best;
  }

  double samples_;
  Eigen::VectorXd strengths_;  ///< the errors' singular values
  double by_chance_ = 0;       ///< the greatest of those that noise gives
  Matrix overlaps_;            ///< of the whitened errors that a current at each node causes
  Matrix pulls_;               ///< their products with the errors that there are
};

/// The nodes of buses with one branch and no measured current.
std::vector<NodeList> dead_ends_in(const Problem& problem, const Batch& batch) {
  std::vector<int> branches(problem.network.buses.size(), 0);
  for (const network::Element& element : problem.network.elements) {
    ++branches[element.from];
    ++branches[element.to];
  }
  std::vector<NodeList> all;
  for (std::size_t k = 0; const network::Bus& bus : problem.network.buses) {
    if (branches[k++] != 1 || !batch.window.currents.middleRows(bus.first, bus.size()).isZero(0))
      continue;
    NodeList& nodes = all.emplace_back(bus.size());
    std::iota(nodes.begin(), nodes.end(), bus.first);
  }
  return all;
}

/// The balance gives the sum of the steady powers well. But where a small one is drawn, the errors
/// of the impedances hide. So those share their sum by their variances, as homes would.
void share_out_small(std::vector<UnmeasuredPower>& powers, const Problem& problem) {
  constexpr double kHiddenShare = 0.02;
  const Window& window = problem.batches.front().window;
  const double samples =
      window.voltages.row(0).squaredNorm() / std::pow(problem.network.buses.front().volts, 2);
  const double least =
      kHiddenShare *
      window.voltages.cwiseProduct(window.currents.conjugate()).rowwise().sum().cwiseAbs().sum() /
      2 / samples;
  const auto variance_of = [&](const UnmeasuredPower& one) {
    return std::abs(one.watts) < least
               ? std::pow(problem.load_at(one.bus) * problem.network.buses[one.bus].volts, 2)
               : 0;
  };
  double watts = 0;
  double variance = 0;
  for (const UnmeasuredPower& one : powers) {
    variance += variance_of(one);
    watts += variance_of(one) > 0 ? one.watts : 0;
  }
  for (UnmeasuredPower& one : powers) {
    const double own = variance_of(one);
    if (own > 0)
      one = {one.bus, watts * own / variance,
             std::hypot(watts, std::sqrt(variance)) * own / variance};
  }
}

/// Takes the current sensors to be as good as the voltage sensors, as a share of what they read.
void sharpen_currents(Batch& batch) {
  const Index nodes = batch.window.voltages.rows();
  const double of_voltages = batch.noise.voltage.norm() / batch.window.voltages.norm();
  batch.noise.current *= std::min(1.0, of_voltages * batch.window.currents.topRows(nodes).norm() /
                                           batch.noise.current.head(nodes).norm());
}

}  // namespace

bool learn_unmeasured_loads(Problem& problem, bool takes_fewest) {
  bool is_restricted = false;
  // On all rows, a prior as narrow as the load itself would favour large impedances.
  constexpr double kWiderThanLoad = 10;
  for (Batch& batch : problem.batches) {
    const bool is_first = batch.loads.size() == 0;
    if (is_first) sharpen_currents(batch);
    if (problem.spare) problem.spare->noise = batch.noise;
    const LoadEvidence own(problem, batch);
    const auto amperes_by = [&](const LoadEvidence& evidence) {
      const Mask all = !problem.unmetered;
      const Mask some =
          takes_fewest ? evidence.fewest_of(all, dead_ends_in(problem, batch), own) : all;
      is_restricted = is_restricted || (some != all).any();
      return evidence.amperes(some);
    };
    if (problem.spare) {
      batch.loads = amperes_by(LoadEvidence(problem, *problem.spare));
      // Loads are slow, and so stronger in the rows of other loads than in the rest.
      const double scale = own.scale_for(batch.loads);
      // At first the impedances are off too. Then those rows are taken to hold at most half.
      batch.loads *=
          is_restricted ? kWiderThanLoad
          : is_first
              ? std::min(scale, std::sqrt(1 + problem.spare->window.samples / batch.window.samples))
              : scale;
    } else {
      batch.loads = kWiderThanLoad * amperes_by(own);
    }
  }
  for (std::size_t k = 0; k < problem.network.buses.size(); ++k) {
    if (problem.load_at(k) == 0) problem.network.buses[k].shunt(network::Shunt::load).resize(0, 0);
  }
  return is_restricted;
}

bool UnmeasuredPower::is_steady() const {
  constexpr double kSteadyShare = 0.3;
  return std::abs(watts) > kSteadyShare * volt_amperes;
}

std::vector<UnmeasuredPower> unmeasured_powers(const Problem& problem,
                                               const std::vector<Likelihood>& likelihoods) {
  std::vector<UnmeasuredPower> powers;
  for (std::size_t place = 0; place < problem.network.buses.size(); ++place) {
    const network::Bus& bus = problem.network.buses[place];
    if (!problem.unmetered(bus.first) && problem.load_at(place) == 0) continue;
    Matrix shunt = problem.network.shunt_at(place);
    if (const Matrix& steady = bus.shunt(network::Shunt::load); steady.size() > 0) shunt -= steady;
    double energy = 0;
    double amperes = 0;
    double volts = 0;
    for (std::size_t k = 0; k < likelihoods.size(); ++k) {
      const Matrix voltage =
          likelihoods[k].as_read(likelihoods[k].truth().voltages.middleRows(bus.first, bus.size()));
      const Matrix drawn = likelihoods[k].as_read(
                               likelihoods[k].truth().currents.middleRows(bus.first, bus.size())) -
                           outflow(problem.network, likelihoods[k], place) -
                           linalg::product(shunt, voltage);
      energy += linalg::real_dot(drawn, voltage);
      amperes += drawn.squaredNorm();
      volts += voltage.squaredNorm();
    }
    // The columns stand for so many samples of its voltage.
    const double samples = volts / (bus.volts * bus.volts * static_cast<double>(bus.size()));
    powers.push_back({place, energy / samples, std::sqrt(amperes * volts) / samples});
  }
  share_out_small(powers, problem);
  std::ranges::stable_sort(powers, std::greater{}, &UnmeasuredPower::volt_amperes);
  return powers;
}

}  // namespace gridid::estimate
