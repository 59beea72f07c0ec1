#include "estimate/meter_residuals.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <utility>

#include "base/median.hpp"
#include "linalg/normal_equations.hpp"
#include "linalg/products.hpp"
#include "linalg/real_products.hpp"
#include "linalg/tiles.hpp"

namespace gridid::estimate {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXcd;
using Eigen::VectorXd;
using linalg::As;
using linalg::real_product;

/// Relative. Means over an interval obey a power flow no better than this.
constexpr double kFinestReading = 2e-6;
/// That of a good meter, until it is measured.
constexpr double kUsualNoise = 3e-4;

double median_at(const VectorXd& values, const std::vector<Index>& places) {
  const VectorXd some = values(places);
  return base::median_of(some);
}

template <class Series>
VectorXd magnitudes(const Series& series) {
  // In two steps, as only the second can be done on several values at once.
  VectorXd sizes = series.cwiseAbs2();
  sizes = sizes.cwiseSqrt();
  return sizes;
}

VectorXd clipped(const VectorXd& errors) {
  // In RMS values. What lies further out is a spike.
  constexpr double kFurthest = 6;
  const double most = kFurthest * std::sqrt(errors.cwiseAbs2().mean());
  return errors.cwiseMin(most).cwiseMax(-most);
}

template <class Work>
void by_columns(const MatrixXd& all, const Work& work) {
  linalg::in_tiles(static_cast<int>(all.cols()), static_cast<double>(all.size()),
                   [&](int first, int count) {
                     for (Index k = first; k < first + count; ++k) work(k);
                   });
}

}  // namespace

MatrixXd solve_real(const MatrixXd& gram, const MatrixXd& b) {
  constexpr double kRidge = 1e-9;
  return linalg::solve_normal_equations(gram.cast<Complex>(), b.cast<Complex>(), kRidge).real();
}

MeterResiduals::MeterResiduals(const recording::MeterSignals& signals,
                               const network::Network& network, std::size_t head, NodeList nodes,
                               MeterHabits habits, bool has_levels)
    : signals_(signals),
      radial_(network, head),
      nodes_(std::move(nodes)),
      habits_(std::move(habits)),
      shares_(radial_.shares_of_supply(network)),
      references_(signals.heads()),
      presence_(1 - signals.is_filled.cast<double>().colwise().mean()),
      gap_variances_(recording::innovations(signals.powers.real(), 1).cwiseAbs2().colwise().mean() /
                     2),
      voltages_(Matrix::Zero(signals.samples(), network.nodes())),
      currents_(voltages_),
      errors_(signals.samples(), signals.size()) {
  if (has_levels || references_.empty()) {
    references_.resize(nodes_.size());
    std::iota(references_.begin(), references_.end(), 0);
  }
  if (habits_.variances.size() == 0)
    habits_.variances.setConstant(signals.size(), kUsualNoise * kUsualNoise);
  start_supply(network);
  // Behind a delta winding, a meter draws from two phases.
  constexpr double kWholeShare = 0.9;
  for (const Index top : signals.heads()) {
    if (!signals.has_power(top)) continue;
    Balance& balance = balances_.emplace_back(Balance{top, {}, VectorXcd::Zero(signals.samples())});
    for (const Index k : signals.customers()) {
      const auto shares = shares_.col(nodes_[k]).cwiseAbs();
      if (shares(nodes_[top] - network.buses[head].first) > kWholeShare * shares.sum() &&
          signals.has_power(k))
        balance.terminals.push_back(k);
    }
  }
  // What impedances that are not yet fitted leave says nothing of the meters.
  flow(network);
  compare(false);
}

void MeterResiduals::start_supply(const network::Network& network) {
  const network::Bus& head = network.buses[radial_.spans().front().bus];
  const VectorXd usual = signals_.volts.colwise().mean();
  const VectorXd levels =
      usual.cwiseQuotient(shares_.colwise().sum()(nodes_).cwiseAbs().transpose());
  const double level = median_at(levels, references_);
  if (habits_.gains.size() == 0) habits_.gains = levels / level;
  const std::vector<Index> heads = signals_.heads();
  // Without a meter there, the first comparison finds how it varies.
  MatrixXd supply = MatrixXd::Constant(signals_.samples(), head.size(), level);
  for (const Index k : heads) {
    habits_.gains(k) = usual(heads).mean() / level;
    supply.col(nodes_[k] - head.first) = volts_of(k);
  }
  for (Index p = 0; p < head.size(); ++p)
    voltages_.col(head.first + p) = supply.col(p) * shares_(p, head.first + p);
  radial_.spread(voltages_);
}

template <class Series>
typename Series::PlainObject MeterResiduals::retimed(const Series& series) const {
  typename Series::PlainObject moved = series;
  if (habits_.ahead == 0 && habits_.behind == 0) return moved;
  const Index later = series.size() - 1;
  moved.head(later) += habits_.ahead * (series.tail(later) - series.head(later));
  moved.tail(later) += habits_.behind * (series.head(later) - series.tail(later));
  return moved;
}

/// At the network's level.
VectorXd MeterResiduals::volts_of(Index terminal) const {
  const VectorXd volts = signals_.volts.col(terminal) / habits_.gains(terminal);
  return signals_.terminals[terminal].is_head ? retimed(volts) : volts;
}

void MeterResiduals::draw(Index terminal, const VectorXcd& power) {
  const auto voltage = voltages_.col(nodes_[terminal]);
  currents_.col(nodes_[terminal]).array() +=
      power.conjugate().array() * voltage.array() *
      magnitudes(voltage).cwiseProduct(volts_of(terminal)).array().inverse();
}

/// Meters that miss a reading share it with customers that have no meter, by their variances. Those
/// are taken to be spread as the others are.
void MeterResiduals::draw(const Balance& balance) {
  constexpr double kLeastUnmetered = 0.02;
  if (balance.terminals.empty() || balance.power.isZero(0)) return;
  const auto gaps_of = [&](Index k) -> VectorXd {
    return gap_variances_(k) * signals_.is_filled.col(k).cast<double>();
  };
  VectorXd total = VectorXd::Zero(signals_.samples());
  for (const Index k : balance.terminals) total += gaps_of(k);
  const double variance = balance.power.real().cwiseAbs2().mean();
  const double unmetered = std::max({variance - total.mean(), kLeastUnmetered * variance, 1.0});
  const VectorXcd by_variance = balance.power.array() * (total.array() + unmetered).inverse();
  std::map<Index, double> junctions;
  for (const Index k : balance.terminals) {
    if (presence_(k) < 1) draw(k, by_variance.cwiseProduct(gaps_of(k)));
    const network::Radial::Span& span = radial_.spans()[radial_.span_of(nodes_[k])];
    Index phase = 0;
    span.ratio.row(nodes_[k] - span.first).cwiseAbs().maxCoeff(&phase);
    junctions[radial_.spans()[std::max<Index>(span.parent, 0)].first + phase] +=
        unmetered / static_cast<double>(balance.terminals.size());
  }
  for (const auto& [node, share] : junctions)
    currents_.col(node).array() += by_variance.conjugate().array() * voltages_.col(node).array() *
                                   (share / voltages_.col(node).array().abs2());
}

void MeterResiduals::strike_balances() {
  double unmetered = 0;
  double delivered = 1;
  for (Balance& balance : balances_) {
    const Index node = nodes_[balance.head];
    const auto is_filled = signals_.is_filled.col(balance.head);
    VectorXcd more = retimed(signals_.powers.col(balance.head)) -
                     voltages_.col(node).cwiseProduct(currents_.col(node).conjugate());
    if (signals_.powers.col(balance.head).imag().isZero(0)) more.imag().setZero();
    // What is steady goes into the gains.
    const Complex mean = is_filled.select(0, more).mean() / presence_(balance.head);
    balance.power += is_filled.select(0, more.array() - mean).matrix();
    unmetered += mean.real();
    delivered += signals_.powers.col(balance.head).real().cwiseAbs().mean();
  }
  unmetered_share_ = unmetered / delivered;
}

void MeterResiduals::revise(const network::Network& network) {
  settle(network);
  learn_noise();
  learn_timing();
}

bool MeterResiduals::try_revising(const network::Network& network) {
  // What was last learned of the meters moves the errors too.
  constexpr double kClearlyWorse = 2;
  const double before = weighted_squares();
  settle(network);
  if (!(weighted_squares() <= kClearlyWorse * before)) return false;
  learn_noise();
  learn_timing();
  return true;
}

/// Each sweep leaves about so much of its own change as the drops are of the voltage. A fit would
/// take that for an error of the impedances.
void MeterResiduals::settle(const network::Network& network) {
  // Bounds on the work.
  constexpr int kMostSweeps = 5;
  constexpr Index kProbes = 16;
  constexpr double kHarmlessShare = 0.1;
  const auto probes = Eigen::seq(0, Eigen::last, 1 + std::ssize(nodes_) / kProbes);
  const Eigen::VectorX<Index> nodes =
      Eigen::VectorX<Index>::Map(nodes_.data(), std::ssize(nodes_))(probes);
  const double noise = std::sqrt(median_at(habits_.variances, signals_.customers()));
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    const Matrix before = voltages_(Eigen::all, nodes);
    flow(network);
    strike_balances();
    compare(true);
    const Eigen::ArrayXXcd now = voltages_(Eigen::all, nodes);
    const Eigen::ArrayXXcd unloaded =
        linalg::product(voltages_.middleCols(radial_.spans().front().first, shares_.rows())
                            .cwiseAbs()
                            .cast<Complex>(),
                        shares_(Eigen::all, nodes));
    const double left =
        std::sqrt(((now / before.array() - 1).abs2() * (now / unloaded - 1).abs2()).mean());
    if (!(left > kHarmlessShare * noise)) return;
  }
}

double MeterResiduals::weighted_squares() const {
  VectorXd squares(errors_.cols());
  by_columns(errors_, [&](Index k) {
    squares(k) = recording::innovations(clipped(errors_.col(k)), habits_.memory).squaredNorm();
  });
  return squares.cwiseQuotient(habits_.variances).sum();
}

void MeterResiduals::flow(const network::Network& network) {
  // Terminals can share a node, so the threads share out the nodes.
  const std::vector<Index> customers = signals_.customers();
  linalg::in_tiles(static_cast<int>(currents_.cols()), static_cast<double>(currents_.size()),
                   [&](int first, int count) {
                     currents_.middleCols(first, count).setZero();
                     for (const Index k : customers) {
                       if (nodes_[k] >= first && nodes_[k] < first + count)
                         draw(k, retimed(signals_.powers.col(k)));
                     }
                   });
  for (const Balance& balance : balances_) draw(balance);
  for (const network::Radial::Span& span : radial_.spans()) {
    const Matrix shunt = network.shunt_at(span.bus);
    for (Index k = 0; k < shunt.size(); ++k) {
      if (shunt(k) != 0.0)
        currents_.col(span.first + k % span.size()) +=
            shunt(k) * voltages_.col(span.first + k / span.size());
    }
  }
  radial_.gather(currents_);
  radial_.spread(voltages_, currents_, network);
}

void MeterResiduals::compare(bool learns_gains) {
  by_columns(errors_, [&](Index k) {
    const auto is_filled = signals_.is_filled.col(k);
    const Eigen::ArrayXd ratios = volts_of(k).cwiseQuotient(magnitudes(voltages_.col(nodes_[k])));
    const double mean = is_filled.select(0, ratios).mean() / presence_(k);
    errors_.col(k) = is_filled.select(0, ratios / mean - 1);
    if (learns_gains) habits_.gains(k) *= mean;
  });
  means_ = voltages_.colwise().mean();
  const network::Radial::Span& head = radial_.spans().front();
  following_ =
      (means_(nodes_).cwiseInverse().asDiagonal() * shares_(Eigen::all, nodes_).transpose() *
       means_.segment(head.first, head.size()).cwiseAbs().asDiagonal())
          .real();
  const MatrixXd weighted = habits_.variances.cwiseInverse().asDiagonal() * following_;
  to_supply_ = solve_real(real_product(weighted, following_, As::transpose), weighted.transpose())
                   .transpose();
  const double level = median_at(habits_.gains, references_);
  habits_.gains /= level;
  voltages_.middleCols(head.first, head.size()).array() *=
      level * (1 + without_supply(errors_).array());
  if (unmetered_share_ > kNotablyUnmetered) take_out_unmetered();
}

/// Where that power is drawn was only assumed, so each voltage may follow it in its own way.
void MeterResiduals::take_out_unmetered() {
  MatrixXd powers(errors_.rows(), std::ssize(balances_));
  for (Index k = 0; k < powers.cols(); ++k) powers.col(k) = balances_[k].power.real();
  const MatrixXd causes = recording::innovations(powers, habits_.memory);
  const MatrixXd shares = solve_real(
      linalg::real_gram(causes),
      real_product(causes, recording::innovations(errors_, habits_.memory), As::transpose));
  errors_ = signals_.is_filled.select(0, errors_ - real_product(powers, shares));
}

MatrixXd MeterResiduals::without_supply(MatrixXd& errors) const {
  MatrixXd supply = real_product(errors, to_supply_);
  by_columns(errors, [&](Index k) {
    errors.col(k) = signals_.is_filled.col(k).select(
        0, errors.col(k) - supply.lazyProduct(following_.row(k).transpose()));
  });
  return supply;
}

void MeterResiduals::learn_noise() {
  // Over the typical variance. A customer's errors are mostly the model's, and the head's its own.
  constexpr double kLeastOfCustomer = 0.1;
  constexpr double kLeastOfHead = 2e-3;
  by_columns(errors_, [&](Index k) { errors_.col(k) = clipped(errors_.col(k)); });
  habits_.memory = recording::memory_of(errors_);
  VectorXd& variances = habits_.variances;
  by_columns(errors_, [&](Index k) {
    // The supply has taken up this much of its own error.
    const double leverage = std::min(following_.row(k).dot(to_supply_.row(k)), 1 - kLeastOfHead);
    variances(k) = recording::innovations(errors_.col(k), habits_.memory).cwiseAbs2().mean() /
                   presence_(k) / (1 - leverage);
  });
  const double typical = median_at(variances, signals_.customers());
  // A head that counted for little could not draw the first branches back.
  constexpr double kMostOfHead = 2;
  for (Index k = 0; k < variances.size(); ++k) {
    if (signals_.terminals[k].is_head) variances(k) = std::min(variances(k), kMostOfHead * typical);
    variances(k) =
        std::max({variances(k), kFinestReading * kFinestReading,
                  typical * (signals_.terminals[k].is_head ? kLeastOfHead : kLeastOfCustomer)});
  }
}

void MeterResiduals::learn_timing() {
  // Less comes of loads that are alike, and not of the meters.
  constexpr double kLeastShare = 0.03;
  MatrixXd drops(errors_.rows(), errors_.cols());
  by_columns(drops, [&](Index k) {
    drops.col(k) = magnitudes(voltages_.col(nodes_[k])).array() / std::abs(means_(nodes_[k])) - 1;
  });
  without_supply(drops);
  const Index rows = drops.rows() - 2;
  Eigen::Matrix3d products = Eigen::Matrix3d::Zero();
  MatrixXd series(rows, 3);
  for (const Index k : signals_.customers()) {
    const auto drop = drops.col(k);
    series << drop.tail(rows) - drop.segment(1, rows), drop.head(rows) - drop.segment(1, rows),
        errors_.col(k).segment(1, rows);
    products +=
        linalg::real_gram(recording::innovations(series, habits_.memory)) / habits_.variances(k);
  }
  const VectorXd more = solve_real(products.topLeftCorner(2, 2), products.topRightCorner(2, 1));
  habits_.ahead = std::clamp(habits_.ahead + more(0), -1.0, 1.0);
  habits_.behind = std::clamp(habits_.behind + more(1), -1.0, 1.0);
  if (std::hypot(habits_.ahead, habits_.behind) < kLeastShare) habits_.ahead = habits_.behind = 0;
}

}  // namespace gridid::estimate
