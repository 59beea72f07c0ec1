#include "topology/meter_feeder.hpp"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "base/median.hpp"
#include "base/names.hpp"
#include "estimate/whitener.hpp"
#include "gridid/error.hpp"
#include "linalg/singular_basis.hpp"
#include "linalg/subspace.hpp"
#include "topology/meter_phases.hpp"

namespace gridid::topology {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using linalg::As;
using linalg::real_product;
using recording::MeterSignals;

using base::median_of;

/// Places among the customers.
std::vector<Index> customers_on(const MeterSignals& signals, int phase) {
  std::vector<Index> places;
  for (Index place = 0; const Index k : signals.customers()) {
    if (signals.terminals[k].phase == phase) places.push_back(place);
    ++place;
  }
  return places;
}

/// Turns round the power of each meter whose voltage rises with it. Returns whether there was any.
bool turn_reversed(MeterSignals& signals, const MeterRegression& regression,
                   const linalg::Ridge::Fit& voltages) {
  constexpr double kSigmas = 6;
  std::vector<std::string> names;
  for (Index place = 0; const Index k : signals.customers()) {
    const double error = voltages.residuals.col(k).norm() /
                         std::sqrt(regression.freedom() * regression.precisions()(place));
    if (voltages.coefficients(place++, k) < kSigmas * error) continue;
    signals.powers.col(k) *= -1;
    names.push_back(signals.terminals[k].meter);
  }
  if (!names.empty())
    signals.notices.push_back("their power had the wrong sign, and was turned round: " +
                              base::name_some(names));
  return !names.empty();
}

/// The terminals whose mean voltage stands for the supply of a phase: the head's, or else that of
/// the customers who fall least.
std::vector<Index> supply_of(const MeterSignals& signals, const linalg::Ridge::Fit& voltages,
                             int phase) {
  constexpr std::size_t kOneIn = 10;
  std::vector<Index> some = signals.heads();
  std::erase_if(some, [&](Index k) { return signals.terminals[k].phase != phase; });
  if (!some.empty()) return some;
  some = customers_on(signals, phase);
  const VectorXd rises = voltages.coefficients(some, Eigen::all).colwise().sum();
  std::ranges::sort(some, std::greater{}, [&](Index k) { return rises(k); });
  some.resize(1 + some.size() / kOneIn);
  return some;
}

Sharing first_sharing(const MeterSignals& signals, const MeterRegression& regression,
                      const linalg::Ridge::Fit& voltages) {
  // The regression knows nothing of how the voltages sag and turn along the feeder.
  constexpr double kByVoltages = 0.02;
  const std::vector<Index> customers = signals.customers();
  const Index count = std::ssize(customers);
  Sharing sharing{Eigen::MatrixXf(count, count), Eigen::MatrixXf(signals.samples(), count),
                  regression.precisions(), kByVoltages};
  const double to_noise = std::sqrt(static_cast<double>(signals.samples()) / regression.freedom());
  for (int phase = 1; phase <= 3; ++phase) {
    const std::vector<Index> places = customers_on(signals, phase);
    if (places.empty()) continue;
    const std::vector<Index> supply = supply_of(signals, voltages, phase);
    const VectorXd rise = voltages.coefficients(Eigen::all, supply).rowwise().mean();
    const VectorXd wander = voltages.residuals(Eigen::all, supply).rowwise().mean();
    for (const Index k : places) {
      sharing.falls.col(k) = (rise - voltages.coefficients.col(customers[k])).cast<float>();
      sharing.noise.col(k) =
          (to_noise * (wander - voltages.residuals.col(customers[k]))).cast<float>();
    }
  }
  return sharing;
}

/// X over R. It decides wherever the power factor does not vary.
struct Reactance {
  double usual = 0;
  double spread = 0;
};

Reactance assumed_reactance(double volts, bool has_reactive) {
  constexpr double kLowVoltage = 1000;
  constexpr double kOfCables = 0.25;
  constexpr double kOfOthers = 0.8;
  // Where the meters tell it, it need only keep them from going astray.
  constexpr double kWideSpread = 1.5;
  return {volts < kLowVoltage ? kOfCables : kOfOthers, has_reactive ? kWideSpread : 0};
}

/// Service lines are much alike, so those whose reactance shows tell that of the others.
std::optional<Reactance> reactance_of_services(const MeterFeeder& feeder,
                                               const MeterSignals& signals) {
  constexpr std::size_t kFewest = 10;
  constexpr double kOverMedianDeviation = 3;
  constexpr double kLeastSpread = 0.02;
  std::vector<double> ratios;
  for (const Index k : signals.has_reactive ? signals.customers() : std::vector<Index>()) {
    if (!signals.shows_reactance(k)) continue;
    const network::Radial& radial = feeder.fit.residuals().radial();
    const Complex ohms =
        feeder.fit.network()
            .elements[radial.spans()[radial.span_of(feeder.fit.residuals().nodes()[k])].element]
            .series(0);
    ratios.push_back(ohms.imag() / std::abs(ohms.real()));
  }
  if (ratios.size() < kFewest) return std::nullopt;
  const double usual = base::median(ratios);
  for (double& ratio : ratios) ratio = std::abs(ratio - usual);
  return Reactance{usual, std::max(kOverMedianDeviation * base::median(ratios), kLeastSpread)};
}

/// The directions in which an impedance may lie, each with the spread of its prior.
std::vector<Matrix> shapes_of(Index phases, double usual_ohms, double own_ohms,
                              const Reactance& reactance) {
  // Of a conductor's own impedance, as the return through earth or neutral gives.
  constexpr double kUsualMutual = 0.35;
  // Over that of the whole. It only decides what the meters leave open.
  constexpr double kSpreadOfMutual = 0.1;
  const Matrix own = Matrix::Identity(phases, phases);
  const Matrix mutual = Matrix::Ones(phases, phases) - own;
  const Complex active = 3 * usual_ohms * Complex(1, reactance.usual);
  std::vector<Matrix> shapes{active * (own + kUsualMutual * mutual)};
  if (reactance.spread > 0)
    shapes.emplace_back(Complex(0, reactance.spread * own_ohms) * (own + kUsualMutual * mutual));
  if (phases == 1) return shapes;
  shapes.emplace_back(kSpreadOfMutual * active * mutual);
  shapes.emplace_back(
      Complex(0, kUsualMutual * std::max(reactance.spread, reactance.usual) * own_ohms) * mutual);
  return shapes;
}

/// Orthonormal columns: the mean, and each pattern that the columns of `errors` have beyond noise.
MatrixXd patterns_in(const MatrixXd& errors) {
  // Bounds on the work.
  constexpr Index kMostPatterns = 40;
  constexpr int kPowers = 6;
  const Index count = errors.cols();
  const auto applied = [&](const Matrix& basis) -> Matrix {
    return real_product(errors, real_product(errors, basis.real()), As::transpose).cast<Complex>();
  };
  Matrix basis = estimate::white_probes(count, std::min(count, kMostPatterns));
  for (int power = 0; power < kPowers; ++power)
    basis = linalg::orthonormal_basis(applied(basis), 0);
  const linalg::SingularBasis parts(applied(basis));
  // White noise has no greater eigenvalue (Marchenko and Pastur).
  const double edge = 1.2 * median_of(VectorXd(errors.colwise().squaredNorm())) *
                      std::pow(1 + std::sqrt(double(count) / double(errors.rows())), 2);
  return linalg::orthonormal_basis(
             linalg::side_by_side(
                 {Matrix::Ones(count, 1), parts.left.leftCols(parts.rank_above(edge))}),
             1e-6)
      .real();
}

/// As the network has it, at the voltages of its head.
Eigen::MatrixXf falls_in(const estimate::MeterFit& fit, const MeterSignals& signals) {
  const std::vector<network::Radial::Span>& spans = fit.residuals().radial().spans();
  std::vector<Eigen::Matrix3cd> ohms(spans.size(), Eigen::Matrix3cd::Zero());
  for (std::size_t k = 1; k < spans.size(); ++k) {
    std::vector<int> places = fit.network().buses[spans[k].bus].phases;
    for (int& place : places) --place;
    ohms[k] = ohms[spans[k].parent];
    ohms[k](places, places) += fit.network().elements[spans[k].element].series;
  }
  struct Member {
    Index place;
    int phase;
    Complex per_volt;
  };
  const std::vector<Index> customers = signals.customers();
  Eigen::MatrixXf falls(customers.size(), customers.size());
  std::vector<std::vector<Member>> members(spans.size());
  const auto meet = [&](const Member& one, Index span) {
    const auto fall = [&](const Member& voltage, const Member& current) {
      falls(current.place, voltage.place) =
          static_cast<float>((voltage.per_volt * ohms[span](voltage.phase, current.phase) *
                              std::conj(current.per_volt))
                                 .real());
    };
    fall(one, one);
    for (const Member& other : members[span]) {
      fall(one, other);
      fall(other, one);
    }
  };
  for (Index k = 0; k < std::ssize(customers); ++k) {
    const Index node = fit.residuals().nodes()[customers[k]];
    const int phase = signals.terminals[customers[k]].phase;
    const Member one{k, phase - 1,
                     1.0 / (fit.network().buses.front().volts * network::balanced_phasor(phase))};
    meet(one, fit.residuals().radial().span_of(node));
    members[fit.residuals().radial().span_of(node)].push_back(one);
  }
  const Eigen::VectorXf own = falls.diagonal();
  for (std::size_t k = spans.size() - 1; k > 0; --k) {
    for (const Member& one : members[k]) meet(one, spans[k].parent);
    std::ranges::copy(std::exchange(members[k], {}), std::back_inserter(members[spans[k].parent]));
  }
  falls.diagonal() = own;
  return falls;
}

/// Minus twice the log-likelihood, with a price for each junction.
double cost_of(const MeterFeeder& feeder) {
  // What one gains by chance, as the best of many groups.
  constexpr double kWorthOfJunction = 8;
  return feeder.fit.misfit() +
         kWorthOfJunction * static_cast<double>(std::ranges::count(feeder.held, false));
}

}  // namespace

int affordable_rounds(const MeterSignals& signals) {
  constexpr Index kReadingsForOne = 4'000'000;
  constexpr Index kMostRounds = 5;
  return static_cast<int>(
      std::clamp<Index>(kReadingsForOne / signals.volts.size(), 1, kMostRounds));
}

MeterSurvey::MeterSurvey(MeterSignals& signals, const std::vector<int>& recorded)
    : signals_(signals), regression_(signals) {
  linalg::Ridge::Fit voltages = regression_->fit(relative_volts(signals));
  if (turn_reversed(signals, *regression_, voltages))
    voltages = regression_.emplace(signals).fit(relative_volts(signals));
  find_phases(signals, *regression_, voltages, recorded);
  first_ = first_sharing(signals, *regression_, voltages);
  least_variance_ = median_of(VectorXd(first_.noise.cwiseAbs2().colwise().mean().cast<double>()));
  std::vector<double> depths;
  std::vector<double> sigmas;
  for (Index place = 0; const Index k : signals.customers()) {
    if (signals.has_power(k)) {
      depths.push_back(first_.falls(place, place));
      sigmas.push_back(depths.back() * std::sqrt(first_.precisions(place) / least_variance_));
    }
    ++place;
  }
  // That of most meters, without a head.
  constexpr double kDeepShare = 0.75;
  usual_depth_ = base::quantile(depths, kDeepShare);
  if (!(base::quantile(sigmas, kDeepShare) > 2)) {
    throw UnidentifiableError(
        "the meters' voltages do not fall with their own powers, beyond noise; check that both are "
        "of the same intervals, or export a longer time");
  }
}

MeterFeeder MeterSurvey::fit_tree(const MeterTree& tree, const MeterFeeder* last) const {
  constexpr double kLeastShare = 0.02;
  const std::vector<Index> customers = signals_.customers();
  const std::vector<Index> heads = signals_.heads();
  const double volts = signals_.volts.col(heads.empty() ? customers.front() : heads.front()).mean();
  std::vector<std::set<int>> phases(tree.parents.size() + 1);
  for (const Index k : heads) phases[0].insert(signals_.terminals[k].phase);
  for (std::size_t k = 0; k < customers.size(); ++k)
    phases[tree.leaf_of[k] + 1].insert(signals_.terminals[customers[k]].phase);
  for (std::size_t k = 0; k < tree.parents.size(); ++k)
    phases[tree.parents[k] + 1].insert(phases[k + 1].begin(), phases[k + 1].end());
  network::Network network;
  for (const std::set<int>& own : phases) network.add({"", {own.begin(), own.end()}, volts, true});
  const Reactance assumed = assumed_reactance(volts, signals_.has_reactive);
  const Reactance of_services =
      last == nullptr ? assumed : reactance_of_services(*last, signals_).value_or(assumed);
  const double usual_ohms = usual_depth_ * volts * volts;
  for (std::size_t k = 0; k < tree.parents.size(); ++k) {
    const auto from = static_cast<std::size_t>(tree.parents[k] + 1);
    const network::Bus& to = network.buses[k + 1];
    const double depth = std::max(tree.depths[k] - (from > 0 ? tree.depths[from - 1] : 0),
                                  kLeastShare * usual_depth_);
    network::Element& element = network.elements.emplace_back();
    element.from = from;
    element.to = k + 1;
    element.windings = network::line_between(network.buses[from].phases, to.phases, to.phases);
    element.turns.setOnes(to.size());
    element.series.setZero(to.size(), to.size());
    element.prior.ohms = usual_ohms;
    element.errors = shapes_of(to.size(), usual_ohms, depth * volts * volts,
                               std::cmp_less(k, tree.leaves) ? of_services : assumed);
  }
  NodeList nodes;
  for (Index place = 0; const recording::Terminal& one : signals_.terminals) {
    network::Bus& bus = network.buses[one.is_head ? 0 : tree.leaf_of[place++] + 1];
    bus.name = one.meter;
    bus.is_inferred = false;
    nodes.push_back(bus.first + (std::ranges::find(bus.phases, one.phase) - bus.phases.begin()));
  }
  MeterFeeder feeder{
      {signals_, std::move(network), 0, std::move(nodes),
       last == nullptr ? estimate::MeterHabits() : last->fit.residuals().habits(), false},
      {},
      tree.leaves};
  feeder.fit.descend(affordable_rounds(signals_));
  // Without a junction that is clearly deeper, its neighbours would fit by a negative resistance.
  constexpr double kClearShare = 0.3;
  std::vector<bool> may_go(tree.parents.size(), false);
  for (std::size_t k = tree.leaves; k < may_go.size(); ++k)
    may_go[k] = tree.parents[k] < 0 ||
                tree.depths[k] - tree.depths[tree.parents[k]] < kClearShare * usual_depth_;
  feeder.held = feeder.fit.hold_needless(may_go);
  return feeder;
}

/// The supply has taken up what all customers of a phase miss alike, which then shows at the head.
/// It is given back, as far as the currents explain it and it is not the head's own noise.
MatrixXd MeterSurvey::errors_from_head(const estimate::MeterResiduals& residuals) const {
  MatrixXd errors = residuals.errors()(Eigen::all, signals_.customers());
  for (const Index head : signals_.heads()) {
    const VectorXd own = residuals.errors().col(head);
    const double noise = regression_->fit(own).residuals.squaredNorm() / regression_->freedom();
    const double share = 1 - noise / std::max(regression_->variance_of(own), noise);
    errors(Eigen::all, customers_on(signals_, signals_.terminals[head].phase)).colwise() -=
        share * own;
  }
  return errors;
}

/// With many meters, single entries of a regression are too noisy for the trunk. But what a wrong
/// trunk leaves has few patterns, so `is_smoothed` keeps only those.
Sharing MeterSurvey::sharing_in(const MeterFeeder& feeder, bool is_smoothed) const {
  const MatrixXd errors = errors_from_head(feeder.fit.residuals());
  const MatrixXd noise = recording::innovations(errors, feeder.fit.residuals().habits().memory);
  Sharing sharing{falls_in(feeder.fit, signals_), noise.cast<float>(), regression_->precisions()};
  // What the currents explain of the errors is no noise, but a regression is only so right about
  // it.
  constexpr double kTrustedShare = 0.7;
  const double to_noise = std::sqrt(static_cast<double>(errors.rows()) / regression_->freedom());
  if (!is_smoothed) {
    const linalg::Ridge::Fit left = regression_->fit(errors);
    sharing.falls -= left.coefficients.cast<float>();
    sharing.noise += (kTrustedShare * (to_noise * left.residuals - noise)).cast<float>();
    return sharing;
  }
  MatrixXd basis(errors.cols(), 0);
  for (int phase = 1; phase <= 3; ++phase) {
    const std::vector<Index> places = customers_on(signals_, phase);
    if (places.empty()) continue;
    const MatrixXd patterns = patterns_in(noise(Eigen::all, places));
    basis.conservativeResizeLike(MatrixXd::Zero(basis.rows(), basis.cols() + patterns.cols()));
    basis.rightCols(patterns.cols())(places, Eigen::all) = patterns;
  }
  const MatrixXd along = real_product(errors, basis);
  const linalg::Ridge::Fit left = regression_->fit(along);
  const MatrixXd core = real_product(basis, left.coefficients, As::transpose);
  sharing.falls -=
      real_product(real_product(basis, core), basis, As::is, As::transpose).cast<float>();
  sharing.noise +=
      real_product(kTrustedShare * (to_noise * left.residuals - real_product(noise, basis)), basis,
                   As::is, As::transpose)
          .cast<float>();
  return sharing;
}

MeterFeeder MeterSurvey::learn_feeder(int most_passes, const Progress& progress) && {
  // Of each meter's variance.
  constexpr double kLeastGain = 0.003;
  std::optional<MeterFeeder> best(fit_tree(join_meters(signals_, std::move(first_)), nullptr));
  double cost = cost_of(*best);
  for (int pass = 1, idle = 0; pass < most_passes && idle < 2; ++pass) {
    if (progress) progress("finding branches", static_cast<double>(pass) / most_passes);
    MeterFeeder next = fit_tree(join_meters(signals_, sharing_in(*best, pass % 2 == 0)), &*best);
    const double gain = cost - cost_of(next);
    idle = gain > kLeastGain * static_cast<double>(signals_.volts.size()) ? 0 : idle + 1;
    if (gain <= 0) continue;
    cost -= gain;
    best.emplace(std::move(next));
  }
  return std::move(*best);
}

}  // namespace gridid::topology
