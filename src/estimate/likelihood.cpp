#include "estimate/likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"

namespace gridid::estimate {
namespace {

using Eigen::VectorXd;
using linalg::product;
using network::Bus;
using network::Element;
using network::Network;

/// The estimate of a hidden voltage stands in as a reading with so many times the usual noise. It
/// then has no pull, and with more its correction would have no digits left.
constexpr double kHiddenNoise = 3e5;

/// Y, and below it the rows that give the currents that are measured on branches.
SparseMatrix equations_of(const Problem& problem, const Network& network) {
  const SparseMatrix y = network.admittance();
  if (problem.flow_sensors.empty()) return y;
  linalg::SparseBuilder all;
  for (Index column = 0; column < y.cols(); ++column) {
    for (SparseMatrix::InnerIterator entry(y, column); entry; ++entry)
      all.add(entry.row(), column, entry.value());
  }
  Index row = y.rows();
  for (const auto& [place, phase] : problem.flow_sensors) {
    const Element& element = network.elements[place];
    const Matrix seen =
        product(element.windings.secondary.col(phase).transpose(), element.admittance());
    for (const std::size_t end : {element.from, element.to})
      all.add(row, network.buses[end].first, product(seen, element.incidence(end)));
    ++row;
  }
  return all.matrix(row, y.cols());
}

/// a b for an `a` of a few phases, most of whose entries are 0.
template <class Sum, class Rows>
void add_product(Sum&& sum, const Matrix& a, const Rows& b) {
  for (Index i = 0; i < a.rows(); ++i) {
    for (Index j = 0; j < a.cols(); ++j) {
      if (a(i, j) != 0.0) sum.row(i) += a(i, j) * b.row(j);
    }
  }
}

/// The drop is formed first. Beside a switch, Y V would lose its digits.
Matrix flow_through(const Network& network, const Element& element, const Matrix& ratio,
                    const Matrix& admittance, const Matrix& voltages) {
  const Bus& from = network.buses[element.from];
  const Bus& to = network.buses[element.to];
  Matrix drop = Matrix::Zero(element.units(), voltages.cols());
  add_product(drop, element.windings.secondary, voltages.middleRows(to.first, to.size()));
  add_product(drop, -ratio, voltages.middleRows(from.first, from.size()));
  Matrix flow = Matrix::Zero(drop.rows(), drop.cols());
  add_product(flow, admittance, drop.middleRows(0, drop.rows()));
  return flow;
}

}  // namespace

/// The batch with its gains taken out, the network in its state, and noise for what is unknown.
struct Likelihood::Setup {
  Setup(const Problem& problem, const Batch& batch, const Network& given,
        const Eigen::VectorXcd& corrections)
      : switched(batch.state.taps.empty() && batch.state.open.empty() &&
                         batch.state.banks_off.empty()
                     ? std::nullopt
                     : std::optional(given.in(batch.state))),
        network(switched ? *switched : given),
        equations(equations_of(problem, network)),
        weighting(batch),
        window(batch.window),
        noise(batch.noise) {
    if (corrections.size() > 0) calibrate(corrections.array().exp());
    window.voltages = weighting.applied(std::move(window.voltages));
    window.currents = weighting.applied(std::move(window.currents));
    sensor_currents = noise.current;
    const double common =
        corrections.size() > 0 ? problem.mean_of_currents().dot(corrections.real()) : 0;
    allow_for_unknowns(problem, batch, std::exp(common));
  }

  void calibrate(const Eigen::VectorXcd& factors) {
    const auto of_voltages = factors.head(window.voltages.rows());
    const auto of_currents = factors.tail(window.currents.rows());
    window.voltages = of_voltages.asDiagonal() * window.voltages;
    window.currents = of_currents.asDiagonal() * window.currents;
    noise.voltage.array() *= of_voltages.array().abs();
    noise.current.array() *= of_currents.array().abs();
    for (Index k = 0; k < noise.axes.cols(); ++k) {
      for (SparseMatrix::InnerIterator part(noise.axes, k); part; ++part)
        part.valueRef() *= factors(part.row());
    }
  }

  /// Unknown currents were sized by the readings, so they share the current sensors' mean gain.
  /// Otherwise the misfit would fall as all gains shrink, and the impedances would grow to match.
  void allow_for_unknowns(const Problem& problem, const Batch& batch, double mean_gain) {
    // A node that injects nothing is given a tenth of the quietest sensor's noise, as power, so
    // that no combination of the equations is exact.
    double quietest = 0;
    for (const Bus& bus : network.buses) {
      for (Index node = bus.first; node < bus.first + bus.size(); ++node) {
        const double power = batch.noise.current(node) * bus.volts;
        if (power > 0 && (quietest == 0 || power < quietest)) quietest = power;
      }
    }
    for (const Bus& bus : network.buses) {
      for (Index node = bus.first; node < bus.first + bus.size(); ++node) {
        if (problem.hidden(node)) noise.voltage(node) *= kHiddenNoise;
        double free = batch.loads.size() > 0 ? batch.loads(node) : 0;
        if (batch.noise.current(node) == 0) free += 0.1 * quietest / bus.volts;
        free *= mean_gain;
        // Far more than a short circuit's.
        if (problem.unmetered(node)) free = 100 * bus.volts * (1 + bus.size() * siemens(node));
        noise.current(node) = std::hypot(noise.current(node), free);
        if (noise.current(node) == 0) noise.current(node) = 1e-9 * noise.voltage(node);
      }
    }
  }

  [[nodiscard]] double siemens(Index node) const { return std::abs(equations.coeff(node, node)); }

  std::optional<Network> switched;
  const Network& network;
  SparseMatrix equations;
  Weighting weighting;
  Window window;
  Deviations noise;
  VectorXd sensor_currents;
};

Likelihood::Likelihood(const Problem& problem, const Batch& batch, const Network& network,
                       const Eigen::VectorXcd& corrections)
    : Likelihood(problem, Setup(problem, batch, network, corrections)) {}

Likelihood::Likelihood(const Problem& problem, const Setup& setup)
    : weighting_(setup.weighting),
      truth_(setup.window),
      whitener_(setup.equations, setup.noise, linalg::fill_reducing_order(setup.equations)) {
  Matrix whitened = whitener_.whitened(errors_of(problem, setup.network));
  misfits_ = whitened.colwise().squaredNorm();
  multipliers_ = whitener_.multipliers(std::move(whitened));
  correct(setup);
}

Matrix Likelihood::errors_of(const Problem& problem, const Network& network) {
  Matrix errors = truth_.currents;
  const auto rows_of = [&](Matrix& all, std::size_t bus) {
    return all.middleRows(network.buses[bus].first, network.buses[bus].size());
  };
  for (std::size_t bus = 0; bus < network.buses.size(); ++bus)
    add_product(rows_of(errors, bus), -network.shunt_at(bus), rows_of(truth_.voltages, bus));
  for (const Element& element : network.elements) {
    const Matrix& ratio = ratios_.emplace_back(element.ratio());
    const Matrix& admittance = admittances_.emplace_back(element.admittance());
    Matrix& flow =
        flows_.emplace_back(flow_through(network, element, ratio, admittance, truth_.voltages));
    const auto units = flow.middleRows(0, flow.rows());
    add_product(rows_of(errors, element.to), -element.windings.secondary.transpose(), units);
    add_product(rows_of(errors, element.from), ratio.transpose(), units);
  }
  Index row = network.nodes();
  for (const auto& [place, phase] : problem.flow_sensors) {
    errors.row(row++) -=
        product(network.elements[place].windings.secondary.col(phase).transpose(), flows_[place]);
  }
  return errors;
}

void Likelihood::correct(const Setup& setup) {
  const Deviations& noise = setup.noise;
  const Index nodes = truth_.voltages.rows();
  Matrix added =
      noise.voltage.asDiagonal() * linalg::adjoint_product(setup.equations, multipliers_);
  by_channel_.resize(nodes + multipliers_.rows());
  by_channel_.head(nodes) = added.rowwise().squaredNorm();
  by_channel_.tail(multipliers_.rows()) =
      noise.current.cwiseAbs2().cwiseProduct(multipliers_.rowwise().squaredNorm());
  added = noise.voltage.asDiagonal() * added;
  const VectorXd of_sensors = setup.sensor_currents.cwiseAbs2();
  unknown_variances_ = noise.current.cwiseAbs2() - of_sensors;
  corrections_.currents = (-noise.current.cwiseAbs2()).asDiagonal() * multipliers_;
  truth_.currents -= of_sensors.asDiagonal() * multipliers_;
  if (noise.has_axes()) {
    const Eigen::MatrixXd along_axes =
        2 * linalg::adjoint_product(errors_along(noise.axes, setup.equations), multipliers_).real();
    const Matrix errors = linalg::sparse_product(noise.axes, along_axes.cast<Complex>());
    added -= errors.topRows(nodes);
    truth_.currents -= errors.bottomRows(multipliers_.rows());
    corrections_.currents -= errors.bottomRows(multipliers_.rows());
  }
  truth_.voltages += added;
  for (std::size_t k = 0; k < flows_.size(); ++k) {
    flows_[k] +=
        flow_through(setup.network, setup.network.elements[k], ratios_[k], admittances_[k], added);
  }
  corrections_.voltages = std::move(added);
}

Matrix Likelihood::multipliers_for(const Likelihood& trial) const {
  return whitener_.multipliers(-whitener_.errors(trial.corrections_));
}

double Likelihood::slope_by_unknowns(const Matrix& multipliers) const {
  return -2 * unknown_variances_.dot(
                  multipliers.conjugate().cwiseProduct(multipliers_).real().rowwise().sum());
}

Matrix outflow(const Network& network, const Likelihood& likelihood, std::size_t bus) {
  Matrix sum = Matrix::Zero(network.buses[bus].size(), likelihood.multipliers().cols());
  for (std::size_t k = 0; k < network.elements.size(); ++k) {
    const Element& element = network.elements[k];
    if (element.to == bus)
      sum += product(element.windings.secondary.transpose(), likelihood.flow(k));
    if (element.from == bus) sum -= product(likelihood.ratio(k).transpose(), likelihood.flow(k));
  }
  return likelihood.as_read(std::move(sum));
}

std::vector<Likelihood> likelihoods_of(const Problem& problem) {
  std::vector<Likelihood> all;
  all.reserve(problem.batches.size());
  for (const Batch& batch : problem.batches) all.emplace_back(problem, batch);
  return all;
}

double misfit_of(const std::vector<Likelihood>& likelihoods) {
  double sum = 0;
  for (const Likelihood& likelihood : likelihoods) sum += likelihood.misfit();
  return sum;
}

}  // namespace gridid::estimate
