#include "track/step_ranking.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/constants.hpp"
#include "linalg/cholesky.hpp"
#include "linalg/real_products.hpp"
#include "linalg/subspace.hpp"

namespace gridid::track {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXcd;
using Eigen::VectorXd;
using linalg::As;

class Ranker {
 public:
  Ranker(const Scene& scene, const VectorXd& step, const MatrixXd& covariance) {
    const std::vector<Index> known = known_in(step);
    const linalg::Cholesky factor(covariance(known, known));
    const auto whitened = [&](const Matrix& phasors) {
      return factor.forward(scene.sensors.as_readings(
          linalg::side_by_side({phasors, Complex(0, 1) * phasors}))(known, Eigen::all));
    };
    step_ = factor.forward(step(known));
    by_node_ = whitened(scene.response.by_injection());
    by_channel_ = whitened(Matrix::Identity(scene.sensors.size(), scene.sensors.size()));
  }

  [[nodiscard]] std::vector<CauseFit> rank(const std::vector<Cause>& causes) const {
    std::vector<CauseFit> all;
    all.reserve(causes.size());
    for (const Cause& cause : causes) all.push_back(explain(cause));
    std::ranges::stable_sort(all, {}, &CauseFit::cost);
    return all;
  }

 private:
  [[nodiscard]] MatrixXd seen(const Cause& cause, const Matrix& currents) const {
    const MatrixXd& each = cause.kind == Cause::Kind::sensor ? by_channel_ : by_node_;
    MatrixXd sum = MatrixXd::Zero(each.rows(), currents.cols());
    for (Index k = 0; k < currents.size(); ++k) {
      const Index node = cause.nodes[k % currents.rows()];
      if (currents(k) != 0.0)
        sum.col(k / currents.rows()) += currents(k).real() * each.col(node) +
                                        currents(k).imag() * each.col(each.cols() / 2 + node);
    }
    for (const auto& [place, channel] : cause.flow_sensors) {
      sum -= by_channel_.col(channel) * currents.row(place).real() +
             by_channel_.col(by_channel_.cols() / 2 + channel) * currents.row(place).imag();
    }
    return sum;
  }

  /// With its amounts integrated out.
  [[nodiscard]] CauseFit explain(const Cause& cause) const {
    CauseFit found{.cause = &cause, .left = step_};
    if (cause.mean.size() > 0) found.left -= seen(cause, cause.mean);
    const MatrixXd patterns = seen(cause, cause.patterns);
    MatrixXd information = patterns.transpose().lazyProduct(patterns);
    information.diagonal().array() += 1;
    const linalg::Cholesky factor(std::move(information));
    found.amounts = factor.solve(patterns.transpose().lazyProduct(found.left));
    found.left -= patterns.lazyProduct(found.amounts);
    found.cost = (found.left.squaredNorm() + found.amounts.squaredNorm()) / 2 +
                 factor.half_log_determinant() - cause.log_odds;
    if (!std::isfinite(found.cost)) found.cost = base::kInfinite;
    return found;
  }

  VectorXd step_;
  MatrixXd by_node_;  ///< the whitened step for an ampere at each, and then for j times that
  MatrixXd by_channel_;
};

}  // namespace

VectorXcd CauseFit::injected() const {
  const VectorXcd own = linalg::product(cause->patterns, amounts.cast<Complex>());
  return cause->mean.size() > 0 ? VectorXcd(own + cause->mean) : own;
}

std::vector<CauseFit> rank_causes(const std::vector<Cause>& causes, const Scene& scene,
                                  const VectorXd& step, const MatrixXd& noise) {
  // Of instrument transformers of class 0.5.
  constexpr double kSpreadOfGain = 0.004;
  // Loads keep their power, their current or their impedance, and their records are rough.
  constexpr double kShareAtPower = 0.5;
  constexpr double kSpreadOfKind = 0.5;
  constexpr double kSpreadOfLoad = 0.4;
  const Response& response = scene.response;
  const FewSensors& sensors = scene.sensors;
  MatrixXd covariance = noise + linalg::real_gram(response.by_supply(), As::transpose);
  const VectorXcd moved = sensors.phasors_of(step);
  covariance.diagonal() +=
      sensors.as_readings(Complex(kSpreadOfGain, kSpreadOfGain) * moved.cwiseAbs()).cwiseAbs2();
  std::vector<CauseFit> rough = Ranker(scene, step, covariance).rank(causes);
  const auto likeliest = std::ranges::find_if(
      rough, [](const CauseFit& one) { return one.cause->kind != Cause::Kind::sensor; });
  if (likeliest == rough.end()) return rough;

  // The loads answer the step in their voltages, which is much the same for all likely causes.
  VectorXcd currents = VectorXcd::Zero(response.voltages().size());
  const VectorXcd injected = likeliest->injected();
  for (Index k = 0; const Index node : likeliest->cause->nodes) currents(node) += injected(k++);
  const VectorXcd rises =
      (response.voltages().array().abs() > 1)
          .select(response.voltages_for(currents, moved).cwiseQuotient(response.voltages()), 0);
  const VectorXcd at_power = -response.load_currents().cwiseProduct(rises.conjugate());
  const MatrixXd each = sensors.as_readings(response.by_injection() * at_power.asDiagonal());
  const MatrixXd kinds = sensors.as_readings(linalg::product(
      response.by_injection(),
      linalg::side_by_side({at_power, response.load_currents().cwiseProduct(rises)})));
  covariance += linalg::real_gram(kSpreadOfLoad * each, As::transpose) +
                linalg::real_gram(kSpreadOfKind * kinds, As::transpose);
  return Ranker(scene, step - kShareAtPower * kinds.col(0), covariance).rank(causes);
}

}  // namespace gridid::track
