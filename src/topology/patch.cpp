#include "topology/patch.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::topology {
namespace {

constexpr int kPhases = 3;

Index place_of(const std::vector<int>& phases, int phase) {
  const auto found = std::ranges::find(phases, phase);
  return found == phases.end() ? -1 : found - phases.begin();
}

/// What the link does to a voltage of this phase, from its parent to its child.
std::complex<double> ratio_of(const Link& link, int phase) {
  const Index p = place_of(link.phases, phase);
  return p < 0 ? 1 : link.ratio.row(p).sum();
}

}  // namespace

Patch::Patch(const std::vector<recording::Bus>& buses, const Link& centre,
             const std::vector<const Link*>& outer, std::size_t samples)
    : parent_level_(Eigen::Vector3d::Ones()), parent_weight_(Eigen::Vector3d::Zero()) {
  const recording::Bus& parent = buses[centre.parent];
  const recording::Bus& child = buses[centre.child];
  const Index rows = parent.voltage.rows();
  const auto weight_of = [&](const recording::Bus& bus, int phase) {
    return static_cast<double>(samples) /
           std::pow(bus.assumed_voltage_noise()(place_of(bus.phases, phase)), 2);
  };
  Matrix reference = Matrix::Zero(rows, kPhases);
  for (const recording::Bus* bus : {&child, &parent}) {
    for (Index p = 0; p < bus->size(); ++p) reference.col(bus->phases[p] - 1) = bus->voltage.col(p);
  }
  Matrix mean = Matrix::Zero(rows, kPhases);
  for (const int phase : parent.phases) {
    parent_weight_(phase - 1) = weight_of(parent, phase);
    mean.col(phase - 1) = parent_weight_(phase - 1) * reference.col(phase - 1);
  }

  std::vector<const Link*> links{&centre};
  links.insert(links.end(), outer.begin(), outer.end());
  std::vector<Matrix> flows;
  std::vector<Matrix> drops;
  std::vector<double> weights;
  for (const Link* link : links) {
    const bool is_centre = link == &centre;
    const bool from_parent =
        is_centre || link->parent == centre.parent || link->parent == centre.child;
    const std::size_t near = from_parent ? link->parent : link->child;
    const recording::Bus& far = buses[from_parent ? link->child : link->parent];
    // The centre's child stands for itself also in the phases that the centre lacks.
    Arm arm{.phases = is_centre ? child.phases : link->phases,
            .at_child = near == centre.child,
            .can_move = std::ranges::includes(centre.phases, link->phases),
            .first = std::ssize(weights),
            .level = Eigen::Vector3d::Ones()};
    for (const int phase : arm.phases) {
      // Everything is referred to the centre's parent, through the ratios on the way.
      const std::complex<double> to_near = arm.at_child ? ratio_of(centre, phase) : 1;
      const std::complex<double> across = ratio_of(*link, phase);
      const std::complex<double> to_far = from_parent ? to_near * across : to_near / across;
      const Eigen::VectorXcd voltage = far.voltage.col(place_of(far.phases, phase));
      arm.level(phase - 1) = voltage.norm() / reference.col(phase - 1).norm();
      weights.push_back(weight_of(far, phase) * std::norm(to_far));
      mean.col(phase - 1) += weights.back() / to_far * voltage;
      drops.emplace_back(voltage / to_far - reference.col(phase - 1));
      const Index p = place_of(link->phases, phase);
      const std::complex<double> inward = p < 0 ? 0 : from_parent ? to_far : -to_near;
      flows.emplace_back(inward * link->flow.col(std::max<Index>(p, 0)));
    }
    arms_.push_back(std::move(arm));
  }
  // Gains, taps and shunts all add a multiple of the voltage itself, which says nothing here.
  const Matrix common = linalg::orthonormal_basis(mean, 0);
  const Matrix varying = linalg::remainder(linalg::side_by_side(flows), common);
  weights_ = Eigen::Map<Eigen::VectorXd>(weights.data(), std::ssize(weights));
  flow_products_ = linalg::gram(varying);
  drop_products_ = linalg::product(varying, linalg::side_by_side(drops), linalg::As::adjoint);
  // The ratios and flows are right only to a share of the mean drop, and a large drop shows that.
  double mean_drop = 0;
  for (const Link* link : links) {
    mean_drop = std::max(mean_drop, (link->flow * link->impedance).colwise().norm().maxCoeff() /
                                        buses[link->child].volts);
  }
  const double shown =
      linalg::remainder(linalg::side_by_side(drops), common).colwise().squaredNorm().dot(weights_);
  const double tempering = 1 + std::pow(0.2 * mean_drop, 2) * shown;
  weights_ /= tempering;
  parent_weight_ /= tempering;
  least_flow_ = 1e-6 * flow_products_.diagonal().real().maxCoeff() + 1e-30;
}

double Patch::cost(const std::vector<bool>& moved) const {
  const Index columns = weights_.size();
  std::vector<bool> at_child{true};
  // The currents, as sums of those that flow now.
  Matrix sums = Matrix::Identity(columns, columns);
  for (std::size_t k = 1; k < arms_.size(); ++k) {
    const Arm& arm = arms_[k];
    at_child.push_back(arm.at_child != moved[k - 1]);
    for (Index p = 0; p < std::ssize(arm.phases) && moved[k - 1]; ++p) {
      sums(arm.first + p, place_of(arms_.front().phases, arm.phases[p])) = arm.at_child ? -1 : 1;
    }
  }
  const Matrix flow_products = sums.transpose() * flow_products_ * sums;
  const Matrix drop_products = sums.transpose() * drop_products_;

  double cost = cost_of_ratios(at_child);
  std::vector<std::array<double, 2>> losses(arms_.size(), {0, 0});  // sum, and its variance
  for (int phase = 1; phase <= kPhases; ++phase) {
    // Each voltage is the parent's plus the drops on its path; the parent's own is unknown.
    std::vector<Index> used;
    std::vector<std::size_t> arm_of;
    Eigen::VectorXd weights = Eigen::VectorXd::Zero(std::ssize(arms_));
    Matrix pulls = Matrix::Zero(columns, weights.size());
    Eigen::MatrixXd paths = Eigen::MatrixXd::Identity(weights.size(), weights.size());
    for (std::size_t k = 0; k < arms_.size(); ++k) {
      const Index p = place_of(arms_[k].phases, phase);
      if (p < 0) continue;
      weights(Index(k)) = weights_(arms_[k].first + p);
      pulls.col(Index(k)) = drop_products.col(arms_[k].first + p);
      paths(Index(k), 0) = at_child[k] ? 1 : 0;
      for (Index q = 0; q < std::ssize(arms_[k].phases); ++q) {
        used.push_back(arms_[k].first + q);
        arm_of.push_back(k);
      }
    }
    if (used.empty()) continue;
    const Eigen::MatrixXd contrasts =
        Eigen::MatrixXd(weights.asDiagonal()) -
        weights * weights.transpose() / (weights.sum() + parent_weight_(phase - 1));
    const Eigen::MatrixXd coupling = paths.transpose() * contrasts * paths;
    pulls = (pulls * (contrasts * paths)).eval();
    Matrix normal = flow_products(used, used).cwiseProduct(coupling(arm_of, arm_of));
    Eigen::VectorXcd pull(normal.rows());
    for (Index k = 0; k < pull.size(); ++k) pull(k) = pulls(used[k], Index(arm_of[k]));
    const double ridge = least_flow_ * weights.maxCoeff();
    normal.diagonal().array() += ridge;
    const Matrix covariance = normal.llt().solve(Matrix::Identity(pull.size(), pull.size()));
    const Eigen::VectorXcd ohms = covariance * pull;
    // Each free impedance gains 1 by chance.
    cost += double(pull.size()) - ridge * covariance.trace().real() - pull.dot(ohms).real();
    for (Index k = 0; k < pull.size(); ++k) {
      const Arm& arm = arms_[arm_of[k]];
      if (arm.phases[used[k] - arm.first] != phase) continue;
      // The complex power that this phase's varying current loses in the link.
      const auto own = Eigen::seqN(k - (used[k] - arm.first), std::ssize(arm.phases));
      const Eigen::VectorXcd along = flow_products(Eigen::seqN(arm.first, own.size()), used[k]);
      const std::complex<double> power = along.dot(ohms(own));
      losses[arm_of[k]][0] += power.real() + power.imag();
      losses[arm_of[k]][1] += along.dot(covariance(own, own) * along).real();
    }
  }
  // Two buses in the wrong order fit as well, but with a negative impedance between them.
  for (const auto& [sum, variance] : losses) {
    if (sum < 0) cost += sum * sum / (2 * variance);
  }
  return cost;
}

/// Most links keep the voltage's level, so one regulator is likelier than two.
double Patch::cost_of_ratios(const std::vector<bool>& at_child) const {
  constexpr double kHalfTapStep = 3e-3;
  double cost = 0;
  for (std::size_t k = 1; k < arms_.size(); ++k) {
    for (const int phase : arms_[k].phases) {
      const double near = (at_child[k] ? arms_.front().level : parent_level_)(phase - 1);
      cost +=
          2 * std::log1p(std::pow(std::log(arms_[k].level(phase - 1) / near) / kHalfTapStep, 2));
    }
  }
  return cost;
}

}  // namespace gridid::topology
