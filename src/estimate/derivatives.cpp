#include "estimate/derivatives.hpp"

#include "linalg/products.hpp"
#include "linalg/sparse_builder.hpp"
#include "linalg/tiles.hpp"

namespace gridid::estimate {
namespace {

/// The patterns and the signals of all ports in one batch.
class PortSignals {
 public:
  PortSignals(const Problem& problem, const Parameters& parameters, const Likelihood& likelihood)
      : signals(Matrix::Zero(likelihood.multipliers().cols(), std::ssize(parameters.ports))),
        problem_(problem),
        likelihood_(likelihood),
        voltages_(likelihood.truth().voltages.transpose()) {
    for (const Port& port : parameters.ports) {
      if (port.kind == Port::Kind::phases) {
        at_bus(port.owner, port.mix, true);
      } else if (port.kind == Port::Kind::channel) {
        at_channel(static_cast<Index>(port.owner));
      } else {
        at_element(port);
      }
      ++column_;
    }
    patterns = entries_.matrix(likelihood.multipliers().rows(), column_);
  }

  SparseMatrix patterns;
  Matrix signals;  ///< one column a port

 private:
  void at_bus(std::size_t place, const Eigen::Vector3cd& mix, bool with_signal) {
    const network::Bus& bus = problem_.network.buses[place];
    for (Index p = 0; p < bus.size(); ++p) {
      entries_.add(bus.first + p, column_, mix(p));
      if (with_signal && mix(p) != 0.0)
        signals.col(column_) += mix(p) * voltages_.col(bus.first + p);
    }
  }

  void at_channel(Index channel) {
    const Index nodes = voltages_.cols();
    if (channel >= nodes) {
      entries_.add(channel - nodes, column_, 1.0);
      signals.col(column_) = likelihood_.truth().currents.row(channel - nodes);
      return;
    }
    const SparseMatrix& equations = likelihood_.whitener().equations();
    for (SparseMatrix::InnerIterator entry(equations, channel); entry; ++entry)
      entries_.add(entry.row(), column_, -entry.value());
    signals.col(column_) = voltages_.col(channel);
  }

  void at_element(const Port& port) {
    const network::Element& element = problem_.network.elements[port.owner];
    const bool is_across = port.kind == Port::Kind::across;
    const auto times = [](const Matrix& a, const Eigen::Vector3cd& mix) {
      Eigen::Vector3cd sum = Eigen::Vector3cd::Zero();
      for (Index i = 0; i < a.rows(); ++i) {
        for (Index j = 0; j < a.cols(); ++j) sum(j) += mix(i) * a(i, j);
      }
      return sum;
    };
    const Eigen::Vector3cd units =
        is_across ? port.mix : times(likelihood_.admittance(port.owner), port.mix);
    const Eigen::Vector3cd at_to = times(element.windings.secondary, units);
    at_bus(element.to, at_to, is_across);
    at_bus(element.from, -times(likelihood_.ratio(port.owner), units), is_across);
    Index row = voltages_.cols();
    for (const auto& [place, phase] : problem_.flow_sensors) {
      if (place == port.owner) entries_.add(row, column_, at_to(phase));
      ++row;
    }
    for (Index unit = 0; unit < element.units() && !is_across; ++unit) {
      if (port.mix(unit) != 0.0)
        signals.col(column_) += port.mix(unit) * likelihood_.flow(port.owner).row(unit).transpose();
    }
  }

  const Problem& problem_;
  const Likelihood& likelihood_;
  Matrix voltages_;
  linalg::SparseBuilder entries_;
  Index column_ = 0;
};

/// The parameters with their ports and weights alone, close together in memory.
struct Term {
  Index port;
  Index other;
  Complex weight;  ///< halved if the ports are one, so that it can count both ways round

  [[nodiscard]] bool shares_ports_with(const Term& next) const {
    return port == next.port && other == next.other;
  }
};

std::vector<Term> terms_of(const Parameters& parameters, const network::State& state) {
  std::vector<Term> terms;
  terms.reserve(parameters.all.size());
  for (const Parameter& one : parameters.all) {
    terms.push_back({one.port, one.other_port,
                     parameters.weight(one, state) * (one.port == one.other_port ? 0.5 : 1.0)});
  }
  return terms;
}

/// Adds Re(w_a w_b sum) for each pair, with w_a conjugated unless `mirrored`.
void add_products(Eigen::MatrixXd& information, const std::vector<Term>& terms,
                  const Matrix& patterns, const Matrix& signals, double factor, bool mirrored) {
  const auto count = static_cast<int>(terms.size());
  // Tiles of rows, whose work is shared out more evenly than that of the triangle's columns.
  linalg::in_tiles(count, 4.0 * count * count, [&](int first, int size) {
    for (int b = 0; b < first + size; ++b) {
      const Term& right = terms[b];
      const Complex* p1 = &patterns(0, right.port);
      const Complex* p2 = &patterns(0, right.other);
      const Complex* s1 = &signals(0, right.port);
      const Complex* s2 = &signals(0, right.other);
      Complex sum = 0;
      const int begin = std::max(b, first);
      for (int a = begin; a < first + size; ++a) {
        const auto& [i, j, weight] = terms[a];
        if (a == begin || !terms[a].shares_ports_with(terms[a - 1])) {
          sum = factor * right.weight *
                (p1[i] * s2[j] + p1[j] * s2[i] + p2[i] * s1[j] + p2[j] * s1[i]);
        }
        information(a, b) +=
            weight.real() * sum.real() + (mirrored ? -1 : 1) * weight.imag() * sum.imag();
      }
    }
  });
}

}  // namespace

Eigen::VectorXd slope_of(const Problem& problem, const Parameters& parameters,
                         const std::vector<Likelihood>& likelihoods) {
  return slope_of(problem, parameters, likelihoods, likelihoods);
}

Eigen::VectorXd slope_of(const Problem& problem, const Parameters& parameters,
                         const std::vector<Likelihood>& likelihoods,
                         const std::vector<Likelihood>& trial) {
  Eigen::VectorXd slope = Eigen::VectorXd::Zero(std::ssize(parameters.all));
  double by_mean_gain = 0;
  for (std::size_t batch = 0; batch < likelihoods.size(); ++batch) {
    const PortSignals ports(problem, parameters, likelihoods[batch]);
    const Matrix multipliers = &trial == &likelihoods
                                   ? trial[batch].multipliers()
                                   : likelihoods[batch].multipliers_for(trial[batch]);
    const Matrix pulls = linalg::adjoint_product(ports.patterns, multipliers).transpose();
    const std::vector<Term> terms = terms_of(parameters, problem.batches[batch].state);
    Complex sum = 0;
    for (Index k = 0; k < slope.size(); ++k) {
      const auto& [i, j, weight] = terms[k];
      if (k == 0 || !terms[k].shares_ports_with(terms[k - 1]))
        sum = pulls.col(i).dot(ports.signals.col(j)) + pulls.col(j).dot(ports.signals.col(i));
      slope(k) += 2 * (weight * sum).real();
    }
    if (problem.gains.are_fitted())
      by_mean_gain += likelihoods[batch].slope_by_unknowns(multipliers);
  }
  if (by_mean_gain == 0) return slope;
  const Eigen::VectorXd shares = problem.mean_of_currents();
  for (Index k = 0; k < slope.size(); ++k) {
    const Parameter& one = parameters.all[k];
    if (one.kind == Parameter::Kind::gain)
      slope(k) += by_mean_gain * shares(static_cast<Index>(one.owner)) * one.unit.real();
  }
  return slope;
}

Eigen::MatrixXd information_of(const Problem& problem, const Parameters& parameters,
                               const std::vector<Likelihood>& likelihoods) {
  const Index count = std::ssize(parameters.all);
  Eigen::MatrixXd information = Eigen::MatrixXd::Zero(count, count);
  for (std::size_t batch = 0; batch < likelihoods.size(); ++batch) {
    const PortSignals ports(problem, parameters, likelihoods[batch]);
    const auto [direct, mirrored] = likelihoods[batch].whitener().patterns(ports.patterns);
    const std::vector<Term> terms = terms_of(parameters, problem.batches[batch].state);
    const bool has_axes = mirrored.size() > 0;
    // With axes, each whitened pattern holds half of the squares.
    const double factor = has_axes ? 4 : 2;
    add_products(information, terms, linalg::gram(direct), linalg::gram(ports.signals), factor,
                 false);
    if (!has_axes) continue;
    add_products(information, terms, linalg::product(mirrored, direct, linalg::As::adjoint),
                 linalg::product(ports.signals, ports.signals, linalg::As::transpose), factor,
                 true);
  }
  return information;
}

}  // namespace gridid::estimate
