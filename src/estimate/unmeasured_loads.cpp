#include "estimate/unmeasured_loads.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "estimate/descent.hpp"
#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"
#include "linalg/subspace.hpp"

namespace gridid::estimate {
namespace {

/// A prior as narrow as the load itself would favour large impedances, which need less current.
constexpr double kWiderThanLoad = 10;

/// The combinations of a batch's samples in which no measured current nor the supply varies. A
/// wrong impedance leaves nothing in them. If too few are left, only the mean is taken out.
Matrix measured_signals(const Problem& problem, const Batch& batch) {
  constexpr Index kLeastSpare = 12;
  const Matrix mean = batch.window.coherent_weights();
  Matrix currents = batch.window.currents.adjoint();
  // The greatest current is the source's, and holds those that are sought.
  Eigen::VectorXd powers(std::ssize(problem.network.buses));
  for (Index k = 0; const network::Bus& bus : problem.network.buses)
    powers(k++) = bus.volts * currents.middleCols(bus.first, bus.size()).norm();
  Index greatest = 0;
  powers.maxCoeff(&greatest);
  const network::Bus& source = problem.network.buses[greatest];
  currents.middleCols(source.first, source.size()).setZero();
  const Matrix basis = linalg::orthonormal_basis(
      linalg::side_by_side({mean * currents.norm(), currents}), 1e-9 * currents.norm());
  return basis.cols() > 0 && basis.cols() + kLeastSpare <= basis.rows() ? basis : mean;
}

/// Chooses the nodes at which free currents explain most of a batch's errors, one after another.
class LoadSearch {
 public:
  LoadSearch(const Problem& problem, const Batch& batch) : problem_(problem) {
    const Likelihood likelihood(problem, batch);
    const Whitener& whitener = likelihood.whitener();
    linalg::SparseBuilder each;
    for (Index node = 0; node < problem.network.nodes(); ++node) each.add(node, node, 1.0);
    patterns_ =
        whitener.patterns(each.matrix(whitener.equations().rows(), problem.network.nodes())).direct;
    all_errors_ = whitener.errors(batch.window);
    const Matrix known = measured_signals(problem, batch);
    errors_ = linalg::triangular_factor(linalg::remainder(all_errors_.adjoint(), known)).adjoint();
    samples_ = std::max(batch.window.samples - static_cast<double>(known.cols()), 1.0);
  }

  [[nodiscard]] NodeList choose(std::size_t most) const {
    NodeList chosen;
    while (chosen.size() < most && add_best(chosen)) {
    }
    // An early choice mostly serves the balance of currents, so each is made again given the
    // others.
    for (std::size_t left = chosen.size(); left > 0; --left) {
      chosen.erase(chosen.begin());
      add_best(chosen);
    }
    return chosen;
  }

  /// The RMS values of the free currents at these nodes.
  [[nodiscard]] Eigen::VectorXd amperes(const NodeList& nodes, double samples) const {
    return linalg::least_squares(patterns_(Eigen::all, nodes), all_errors_, 0).rowwise().norm() /
           std::sqrt(samples);
  }

 private:
  bool add_best(NodeList& chosen) const {
    // What noise cannot account for is no white noise, and any node explains a little of it.
    constexpr double kLeastShare = 0.05;
    const Matrix basis = linalg::orthonormal_basis(patterns_(Eigen::all, chosen), 0);
    const Matrix patterns = linalg::remainder(patterns_, basis);
    const Matrix errors = linalg::remainder(errors_, basis);
    Eigen::ArrayXd explained =
        linalg::product(patterns, errors, linalg::As::adjoint).rowwise().squaredNorm();
    for (Index node = 0; node < explained.size(); ++node) {
      const double length = patterns.col(node).norm();
      const bool is_open = !problem_.unmetered(node) && length > 1e-9 * patterns_.col(node).norm();
      explained(node) = is_open ? explained(node) / (length * length) : 0;
    }
    Index best = 0;
    const double most = explained.maxCoeff(&best);
    const double freedom = samples_ * (problem_.equations() - static_cast<double>(chosen.size()));
    const double dispersion = std::max(1.0, (errors.squaredNorm() - most) / freedom);
    if (!(most > dispersion * noise_bound(samples_, 5) +
                     kLeastShare * excess_of(errors.squaredNorm(), freedom)))
      return false;
    chosen.push_back(best);
    return true;
  }

  const Problem& problem_;
  Matrix patterns_;  ///< what a current at each node does to the whitened errors
  Matrix all_errors_;
  Matrix errors_;  ///< less what measured signals explain
  double samples_ = 0;
};

/// Takes the current sensors to be as good as the voltage sensors, as a share of what they read.
void sharpen_currents(Batch& batch) {
  const Index nodes = batch.window.voltages.rows();
  const double of_voltages = batch.noise.voltage.norm() / batch.window.voltages.norm();
  batch.noise.current *= std::min(1.0, of_voltages * batch.window.currents.topRows(nodes).norm() /
                                           batch.noise.current.head(nodes).norm());
}

}  // namespace

bool learn_unmeasured_loads(Problem& problem) {
  bool has_changed = false;
  for (Batch& batch : problem.batches) {
    const Index nodes = problem.network.nodes();
    Batch bare = batch;
    bare.loads.setZero(nodes);
    bare.steady_weight = 1;
    const Mask before = (batch.loads.size() > 0 ? batch.loads : bare.loads).array() > 0;
    if (!before.any()) sharpen_currents(bare);
    const LoadSearch search(problem, bare);
    // The impedances around a load are wrong until it is placed, so one bus comes first.
    const NodeList chosen = search.choose(3 * before.count() + 3);
    if (!chosen.empty())
      bare.loads(chosen) = kWiderThanLoad * search.amperes(chosen, batch.window.samples);
    if ((before == (bare.loads.array() > 0)).all()) continue;
    batch = std::move(bare);
    has_changed = true;
  }
  // No shunt can be told from a load beside it.
  for (std::size_t k = 0; k < problem.network.buses.size() && has_changed; ++k) {
    network::Bus& bus = problem.network.buses[k];
    bus.shunt(network::Shunt::load).resize(0, 0);
    if (problem.load_at(k) > 0) bus.shunt(network::Shunt::bank).resize(0, 0);
  }
  return has_changed;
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
  std::ranges::stable_sort(powers, std::greater{}, &UnmeasuredPower::volt_amperes);
  return powers;
}

}  // namespace gridid::estimate
