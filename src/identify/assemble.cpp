#include "identify/assemble.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <queue>
#include <utility>

#include "identify/observability.hpp"

namespace gridid {
namespace {

using Complex = std::complex<double>;
using Entries = std::vector<Eigen::Triplet<Complex>>;

void stamp(Entries& entries, const Bus& rows, const Bus& columns, const Matrix& block) {
  for (Eigen::Index i = 0; i < block.rows(); ++i) {
    for (Eigen::Index j = 0; j < block.cols(); ++j) {
      if (block(i, j) != 0.0) entries.emplace_back(rows.nodes[i], columns.nodes[j], block(i, j));
    }
  }
}

Eigen::SparseMatrix<Complex> admittance(Eigen::Index size, const std::vector<Bus>& buses,
                                        const Network& network) {
  Entries entries;
  for (std::size_t k = 0; k < buses.size(); ++k) {
    stamp(entries, buses[k], buses[k], network.shunts[k]);
  }
  for (const Link& link : network.links) {
    const Bus& child = buses[link.child];
    const Bus& parent = buses[link.parent];
    const Matrix own = phase_selector(link.phases, child.phases);
    const Matrix series = pseudo_inverse(link.impedance);
    const Matrix across = -own.transpose() * series * link.ratio;
    stamp(entries, child, child, own.transpose() * series * own);
    stamp(entries, child, parent, across);
    stamp(entries, parent, child, across.transpose());
    stamp(entries, parent, parent, link.ratio.transpose() * series * link.ratio);
  }
  Eigen::SparseMatrix<Complex> y(size, size);
  y.setFromTriplets(entries.begin(), entries.end());
  const Eigen::SparseMatrix<Complex> lower = y.triangularView<Eigen::Lower>();
  const Eigen::SparseMatrix<Complex> below = y.triangularView<Eigen::StrictlyLower>();
  return lower + Eigen::SparseMatrix<Complex>(below.transpose());
}

/// The same branch seen from its other end: T^-1, and Z referred through it.
Link reversed(const Link& link, const std::vector<Bus>& buses) {
  const Bus& parent = buses[link.parent];
  Link back = link;
  std::swap(back.child, back.parent);
  back.phases.clear();
  for (Eigen::Index p = 0; p < parent.size(); ++p) {
    if (link.ratio.col(p).norm() > 1e-3 * link.ratio.norm())
      back.phases.push_back(parent.phases[p]);
  }
  const Matrix inverse = pseudo_inverse(link.ratio * phase_selector(parent.phases, back.phases));
  back.ratio = inverse * phase_selector(link.phases, buses[link.child].phases);
  back.impedance = inverse * link.impedance * inverse.transpose();
  for (Matrix& error : back.impedance_errors) error = inverse * error * inverse.transpose();
  back.uninformed_error *= inverse.squaredNorm() / static_cast<double>(inverse.rows());
  return back;
}

/// A balanced set that turns the way the bus's phases do.
Eigen::VectorXcd balanced_voltage(const Bus& bus) {
  const Eigen::VectorXcd measured = (bus.voltage.col(0).adjoint() * bus.voltage).transpose();
  if (bus.size() < 3) return measured.cwiseQuotient(measured.cwiseAbs().cast<Complex>());
  const Complex turn = std::polar(1.0, std::copysign(2 * std::numbers::pi / 3, measured(1).imag()));
  return Eigen::Vector3cd(1.0, turn, turn * turn);
}

void describe_ratio(Branch& branch, const Link& link, const Bus& from) {
  const Eigen::VectorXcd input = balanced_voltage(from);
  const Eigen::VectorXcd output = link.ratio * input;
  Complex mean = 0;
  for (Eigen::Index p = 0; p < output.size(); ++p) {
    // A phase that the other end lacks is compared with the one that feeds it.
    Eigen::Index fed_by = std::ranges::find(from.phases, link.phases[p]) - from.phases.begin();
    if (fed_by == from.size()) link.ratio.row(p).cwiseAbs().maxCoeff(&fed_by);
    const bool unchanged = output(p) == input(fed_by);
    branch.phase_ratios.push_back(unchanged ? Complex(1) : output(p) / input(fed_by));
    mean += branch.phase_ratios.back();
  }
  // With a balanced input, the mean over three phases is the positive sequence's ratio.
  mean /= static_cast<double>(output.size());
  branch.ratio = std::abs(mean);
  branch.shift_deg = std::arg(mean) * 180 / std::numbers::pi;
}

BranchKind classify(const Branch& branch, const Link& link, const Bus& to) {
  // Regulators reach 10%, or 15% in closed delta, and a tap step is 0.625%.
  if (std::abs(branch.ratio - 1) > 0.18 || std::abs(branch.shift_deg) > 15) {
    return BranchKind::transformer;
  }
  const auto is_tapped = [](Complex ratio) { return std::abs(ratio - 1.0) > 3e-3; };
  if (std::ranges::any_of(branch.phase_ratios, is_tapped)) return BranchKind::regulator;
  // A switch could pass more than 100 GVA into a short circuit; no length of line can.
  constexpr double kSwitchVoltAmperes = 1e11 / 3;
  const bool tiny = link.impedance.cwiseAbs().maxCoeff() < to.volts * to.volts / kSwitchVoltAmperes;
  return tiny && branch.status != Status::unobservable ? BranchKind::closed_switch
                                                       : BranchKind::line;
}

Branch describe(const Link& link, const std::vector<Bus>& buses) {
  Branch branch;
  branch.from = buses[link.parent].name;
  branch.to = buses[link.child].name;
  branch.phases = link.phases;
  branch.impedances = judge_impedances(link);
  branch.status = branch.impedances.front().status;
  for (const Impedance& entry : branch.impedances) {
    if (entry.status != branch.impedances.front().status) branch.status = Status::partial;
  }
  describe_ratio(branch, link, buses[link.parent]);
  branch.kind = classify(branch, link, buses[link.child]);
  return branch;
}

}  // namespace

Assembly assemble(const std::vector<Node>& nodes, const std::vector<Bus>& buses, std::size_t source,
                  Network network) {
  std::vector<std::vector<std::pair<std::size_t, std::size_t>>> adjacent(buses.size());
  for (std::size_t k = 0; k < network.links.size(); ++k) {
    Link& link = network.links[k];
    replace_unresolved_impedance(link);
    adjacent[link.child].emplace_back(link.parent, k);
    adjacent[link.parent].emplace_back(link.child, k);
  }
  Assembly result{.model = {.nodes = nodes,
                            .admittance = admittance(std::ssize(nodes), buses, network),
                            .branches = {},
                            .source_bus = buses[source].name},
                  .roots = {}};
  std::vector<bool> reached(buses.size(), false);
  std::vector<bool> listed(network.links.size(), false);
  for (std::size_t offset = 0; offset < buses.size(); ++offset) {
    const std::size_t root = (source + offset) % buses.size();
    if (reached[root]) continue;
    result.roots.push_back(root);
    reached[root] = true;
    std::queue<std::size_t> frontier({root});
    for (; !frontier.empty(); frontier.pop()) {
      const std::size_t bus = frontier.front();
      std::sort(adjacent[bus].begin(), adjacent[bus].end());
      for (const auto& [other, k] : adjacent[bus]) {
        if (listed[k]) continue;
        listed[k] = true;
        const Link& link = network.links[k];
        result.model.branches.push_back(
            describe(link.parent == bus ? link : reversed(link, buses), buses));
        if (!reached[other]) frontier.push(other);
        reached[other] = true;
      }
    }
  }
  return result;
}

}  // namespace gridid
