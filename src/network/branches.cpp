#include "network/branches.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <queue>

#include "base/matrix.hpp"

namespace gridid::network {
namespace {

BranchKind classify(const Branch& branch, bool conducts_like_switch) {
  // Regulators reach 10%, or 15% in closed delta, and a tap step is 0.625%.
  if (std::abs(branch.ratio - 1) > 0.18 || std::abs(branch.shift_deg) > 15) {
    return BranchKind::transformer;
  }
  const auto is_tapped = [](Complex ratio) { return std::abs(ratio - 1.0) > 3e-3; };
  if (std::ranges::any_of(branch.phase_ratios, is_tapped)) return BranchKind::regulator;
  return conducts_like_switch ? BranchKind::closed_switch : BranchKind::line;
}

}  // namespace

OutwardWalk walk_outward(std::size_t buses,
                         const std::vector<std::pair<std::size_t, std::size_t>>& edges,
                         std::size_t source) {
  std::vector<std::vector<std::pair<std::size_t, std::size_t>>> adjacent(buses);
  for (std::size_t k = 0; k < edges.size(); ++k) {
    adjacent[edges[k].first].emplace_back(edges[k].second, k);
    adjacent[edges[k].second].emplace_back(edges[k].first, k);
  }
  OutwardWalk walk;
  std::vector<bool> reached(buses, false);
  std::vector<bool> listed(edges.size(), false);
  for (std::size_t offset = 0; offset < buses; ++offset) {
    const std::size_t root = (source + offset) % buses;
    if (reached[root]) continue;
    walk.roots.push_back(root);
    reached[root] = true;
    std::queue<std::size_t> frontier({root});
    for (; !frontier.empty(); frontier.pop()) {
      const std::size_t bus = frontier.front();
      std::sort(adjacent[bus].begin(), adjacent[bus].end());
      for (const auto& [other, k] : adjacent[bus]) {
        if (listed[k]) continue;
        listed[k] = true;
        walk.steps.push_back({k, bus});
        if (!reached[other]) frontier.push(other);
        reached[other] = true;
      }
    }
  }
  return walk;
}

Status status_of(const std::vector<Impedance>& impedances) {
  const Status first = impedances.front().status;
  const auto is_alike = [&](const Impedance& entry) { return entry.status == first; };
  return std::ranges::all_of(impedances, is_alike) ? first : Status::partial;
}

void mark_unresolved(std::vector<Impedance>& impedances) {
  const auto is_resolved = [&](int i, int j) {
    return std::ranges::any_of(impedances, [&](const Impedance& z) {
      return z.phase_i == i && z.phase_j == j && std::abs(z.ohms) > 3 * std::hypot(z.r_se, z.x_se);
    });
  };
  for (Impedance& z : impedances) {
    const bool has_resolved_phases =
        is_resolved(z.phase_i, z.phase_i) && is_resolved(z.phase_j, z.phase_j);
    if (z.status == Status::estimated && !is_resolved(z.phase_i, z.phase_j) && !has_resolved_phases)
      z.status = Status::bounded;
  }
}

void describe_ratio(Branch& branch, const Eigen::MatrixXcd& ratio,
                    const std::vector<int>& from_phases, const Eigen::VectorXcd& balanced,
                    bool conducts_like_switch) {
  const Eigen::VectorXcd output = ratio * balanced;
  // The two legs of a centre-tapped winding are opposite, so their mean would be 0.
  const bool is_split = ratio.rows() == 2 && ratio.colwise().sum().norm() < 0.1 * ratio.norm();
  Complex mean = 0;
  for (Eigen::Index p = 0; p < output.size(); ++p) {
    // A leg, or a phase that the other end lacks, is compared with the phase that feeds it.
    Eigen::Index fed_by = std::ranges::find(from_phases, branch.phases[p]) - from_phases.begin();
    if (is_split || fed_by == balanced.size()) ratio.row(p).cwiseAbs().maxCoeff(&fed_by);
    const bool unchanged = output(p) == balanced(fed_by);
    branch.phase_ratios.push_back(unchanged ? Complex(1) : output(p) / balanced(fed_by));
    mean += (is_split && p == 1 ? -1.0 : 1.0) * branch.phase_ratios.back();
  }
  // With a balanced input, the mean over three phases is the positive sequence's ratio.
  mean /= static_cast<double>(output.size());
  branch.ratio = std::abs(mean);
  branch.shift_deg = std::arg(mean) * 180 / std::numbers::pi;
  branch.kind = classify(branch, conducts_like_switch);
}

bool is_bridge(std::size_t buses, std::vector<std::pair<std::size_t, std::size_t>> edges,
               std::size_t edge) {
  const std::size_t pieces = walk_outward(buses, edges, 0).roots.size();
  edges.erase(edges.begin() + static_cast<std::ptrdiff_t>(edge));
  return walk_outward(buses, edges, 0).roots.size() > pieces;
}

}  // namespace gridid::network
