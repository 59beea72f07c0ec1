#include "estimate/branch_rows.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/constants.hpp"
#include "estimate/standard_errors.hpp"
#include "linalg/products.hpp"
#include "network/branches.hpp"

namespace gridid::estimate {
namespace {

using linalg::product;

/// An element as its `to` bus sees it: V_to = ratio V_from + impedance I, in the phases that it
/// has.
struct Referred {
  Referred(const network::Network& network, const network::Element& element, std::size_t to) {
    const Matrix whole = element.incidence(to);
    std::vector<Index> columns;
    for (Index p = 0; p < whole.cols(); ++p) {
      if (whole.col(p).isZero(0)) continue;
      columns.push_back(p);
      phases.push_back(network.buses[to].phases[p]);
    }
    const Matrix winding = whole(Eigen::all, columns);
    // Behind a delta winding some currents cannot flow, and the inverse leaves those out.
    constexpr double kBlocked = 1e-3;
    const Matrix identity = Matrix::Identity(winding.rows(), winding.rows());
    const Matrix onto = winding.rows() == winding.cols() && winding.isIdentity(0)
                            ? identity
                            : linalg::least_squares(winding, identity, kBlocked * winding.norm());
    has_zero_sequence = product(onto, winding).isIdentity(kBlocked);
    const auto refer = [&](const Matrix& z) { return product(onto, product(z, onto.transpose())); };
    ratio = product(onto, -element.incidence(element.other(to)));
    impedance = refer(element.impedance());
    for (const Matrix& error : element.errors) errors.push_back(refer(error));
    const double scale = onto.squaredNorm() / static_cast<double>(onto.rows());
    // Where the drop is clear, an error of the order of the impedance is not from noise.
    uninformed = scale * std::max(0.3 * element.prior.ohms, 10 * element.prior.resolution);
    if (element.prior.idle == element.units()) uninformed = 0;
  }

  std::vector<int> phases;
  Matrix ratio;
  Matrix impedance;
  std::vector<Matrix> errors;
  bool has_zero_sequence = true;
  double uninformed = 0;  ///< a standard error above this owes nothing to the data
};

Impedance judged(int i, int j, Complex ohms, Complex error, double uninformed) {
  if (!(std::abs(error) < uninformed))
    return {i, j, ohms, base::kInfinite, base::kInfinite, Status::unobservable};
  return {i, j, ohms, error.real(), error.imag()};
}

std::vector<Impedance> entries_of(const Referred& seen) {
  const Matrix errors = standard_errors(seen.errors);
  std::vector<Impedance> entries;
  for (Index i = 0; i < errors.rows(); ++i) {
    for (Index j = 0; j <= i; ++j) {
      entries.push_back(judged(seen.phases[i], seen.phases[j], seen.impedance(i, j), errors(i, j),
                               seen.has_zero_sequence ? seen.uninformed : 0));
    }
  }
  network::mark_unresolved(entries);
  return entries;
}

/// The mean of the own impedances less that of the mutual ones.
Matrix positive_sequence_of(const Matrix& z) {
  return Matrix::Constant(1, 1, (3.0 * z.trace() - z.sum()) / 6.0);
}

SequenceImpedance positive_sequence(const Referred& seen) {
  std::vector<Matrix> errors;
  errors.reserve(seen.errors.size());
  for (const Matrix& error : seen.errors) errors.push_back(positive_sequence_of(error));
  std::vector<Impedance> one{judged(1, 1, positive_sequence_of(seen.impedance)(0),
                                    standard_errors(errors)(0), seen.uninformed)};
  network::mark_unresolved(one);
  return {one[0].ohms, one[0].r_se, one[0].x_se, one[0].status};
}

/// A switch could pass more than 100 GVA into a short circuit; no length of line can.
bool conducts_like_switch(const Matrix& impedance, double volts) {
  constexpr double kSwitchVoltAmperes = 1e11 / 3;
  return impedance.cwiseAbs().maxCoeff() < volts * volts / kSwitchVoltAmperes;
}

}  // namespace

Branch branch_row(const network::Network& network, const network::Element& element,
                  std::size_t from, const Eigen::VectorXcd& balanced) {
  const std::size_t to = element.other(from);
  const Referred seen(network, element, to);
  Branch branch;
  branch.from = network.buses[from].name;
  branch.to = network.buses[to].name;
  branch.phases = seen.phases;
  branch.impedances = entries_of(seen);
  branch.status = network::status_of(branch.impedances);
  if (seen.phases.size() == 3) {
    branch.positive_sequence = positive_sequence(seen);
    if (branch.status == Status::unobservable &&
        branch.positive_sequence->status == Status::estimated)
      branch.status = Status::partial;
  }
  network::describe_ratio(branch, seen.ratio, network.buses[from].phases, balanced,
                          branch.status != Status::unobservable &&
                              conducts_like_switch(seen.impedance, network.buses[to].volts));
  if (element.windings.floats()) branch.kind = BranchKind::transformer;
  branch.confidence = element.confidence;
  branch.runner_up = element.runner_up;
  return branch;
}

}  // namespace gridid::estimate
