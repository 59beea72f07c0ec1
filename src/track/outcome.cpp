#include "track/outcome.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <set>
#include <tuple>

#include "base/matrix.hpp"
#include "network/branches.hpp"

namespace gridid::track {
namespace {

SparseMatrix admittance_change_of(const Fit& fit, Index size) {
  SparseMatrix whole(size, size);
  for (const Hypothesis& hypothesis : fit.hypotheses) {
    whole += spread_over(hypothesis.form->nodes, hypothesis.admittance_change(), size);
  }
  return whole;
}

/// Carries the errors of the parameters, one independent error a column, over to the impedances.
void add_standard_errors(Branch& branch, const Hypothesis& hypothesis,
                         const Eigen::MatrixXd& errors) {
  const Form& form = *hypothesis.form;
  const Eigen::VectorXd values = hypothesis.values.head(form.port_parameters);
  const Matrix impedance = network::impedance_of(form.port(values).series);
  if (impedance.rows() != std::ssize(branch.phases)) return;
  Eigen::ArrayXXd r_variance = Eigen::ArrayXXd::Zero(impedance.rows(), impedance.cols());
  Eigen::ArrayXXd x_variance = r_variance;
  for (const auto& error : errors.topRows(form.port_parameters).colwise()) {
    const Matrix moved = network::impedance_of(form.port(values + error).series) - impedance;
    r_variance += moved.real().array().square();
    x_variance += moved.imag().array().square();
  }
  // The branch may now be fed from its other side.
  const double referred = std::abs(branch.impedances.front().ohms / impedance(0, 0));
  auto entry = branch.impedances.begin();
  for (Index i = 0; i < impedance.rows(); ++i) {
    for (Index j = 0; j <= i; ++j, ++entry) {
      entry->r_se = referred * std::sqrt(r_variance(i, j));
      entry->x_se = referred * std::sqrt(x_variance(i, j));
      entry->status = Status::estimated;
    }
  }
  network::mark_unresolved(branch.impedances);
}

/// A tap or another length keeps what the old model knew, or did not know, of the impedances.
void add_old_errors(Branch& branch, const Branch& old) {
  if (old.impedances.size() != branch.impedances.size()) return;
  const double scale = std::abs(branch.impedances.front().ohms / old.impedances.front().ohms);
  for (std::size_t k = 0; k < old.impedances.size() && std::isfinite(scale); ++k) {
    Impedance& entry = branch.impedances[k];
    entry.r_se = std::hypot(entry.r_se, scale * old.impedances[k].r_se);
    entry.x_se = std::hypot(entry.x_se, scale * old.impedances[k].x_se);
    entry.status = std::max(entry.status, old.impedances[k].status);
  }
}

Branch row_after(const Hypothesis& hypothesis, const Eigen::MatrixXd& errors, const Grid& before,
                 Branch branch) {
  const Form& form = *hypothesis.form;
  const KnownBranch* old = form.port ? nullptr : before.opened_at(form.site);
  if (old == nullptr) old = before.branch_at(form.site);
  if (form.port) add_standard_errors(branch, hypothesis, errors);
  const bool fitted_anew = form.port_parameters >= 2 * std::ssize(branch.impedances);
  if (old != nullptr && !fitted_anew) add_old_errors(branch, old->branch);
  if (form.change.action == ChangeAction::closed && form.change.kind == ChangeKind::switching) {
    branch.kind = BranchKind::closed_switch;
  }
  branch.status = network::status_of(branch.impedances);
  return branch;
}

/// Nearly so, as a capacitor is and no fault.
bool is_lossless(const Matrix& shunt) {
  constexpr double kMostLosses = 0.1;
  return std::abs(shunt.trace().real()) < kMostLosses * std::abs(shunt.trace().imag());
}

Change named(const Hypothesis& hypothesis, const Grid& before, const Grid& after) {
  const Form& form = *hypothesis.form;
  Change change = form.change;
  const KnownBranch* known = before.branch_at(form.site);
  const bool is_own_tap = change.kind == ChangeKind::tap && known != nullptr &&
                          known->branch.kind == BranchKind::regulator;
  if (const std::optional<Site> ends = before.section_of(form.site); ends && !is_own_tap) {
    change.between = {before.buses()[ends->first].name, before.buses()[ends->second].name};
  }
  if (const KnownBranch* now = after.branch_at(hypothesis.form->site)) {
    change.from = now->branch.from;
    change.to = now->branch.to;
  } else if (change.kind == ChangeKind::fault && is_lossless(hypothesis.admittance_change())) {
    change.kind = ChangeKind::capacitor;
  }
  return change;
}

void sort_changes(std::vector<Change>& changes) {
  std::ranges::sort(changes, {}, [](const Change& change) {
    return std::tie(change.action, change.from, change.to);
  });
}

/// The squared norm of each block of one triangle.
std::map<Site, double> block_sizes(const SparseMatrix& y, const Grid& grid) {
  std::map<Site, double> sizes;
  for (Index column = 0; column < y.outerSize(); ++column) {
    for (SparseMatrix::InnerIterator entry(y, column); entry; ++entry) {
      const Site site(grid.bus_of(entry.row()), grid.bus_of(column));
      if (site.first <= site.second && entry.value() != 0.0)
        sizes[site] += std::norm(entry.value());
    }
  }
  return sizes;
}

}  // namespace

Outcome outcome_of(const Grid& grid, const Fit& fit) {
  std::vector<Site> sites;
  for (const Hypothesis& hypothesis : fit.hypotheses) sites.push_back(hypothesis.form->site);
  const SparseMatrix change = admittance_change_of(fit, grid.admittance().rows());
  Outcome outcome{grid.with(change, sites), change, {}, {}};
  Index first = 0;
  for (const Hypothesis& hypothesis : fit.hypotheses) {
    const Form& form = *hypothesis.form;
    const Index count = hypothesis.values.size();
    if (const KnownBranch* now = outcome.grid.branch_at(form.site)) {
      outcome.grid.describe_as(
          form.site, row_after(hypothesis, fit.errors.middleRows(first, count), grid, now->branch));
    }
    first += count;
    const ChangeKind kind = form.change.kind;
    if ((kind == ChangeKind::fault || kind == ChangeKind::tap) && form.surprise > kKnownDevice) {
      outcome.grid.remember(form.site, {form.nodes, hypothesis.admittance_change(), kind});
    }
    if (kind == ChangeKind::fault && is_lossless(hypothesis.admittance_change()))
      outcome.grid.remember_bank(form.site.first);
    (form.fills_gap ? outcome.first_seen : outcome.changes)
        .push_back(named(hypothesis, grid, outcome.grid));
  }
  sort_changes(outcome.changes);
  return outcome;
}

Outcome outcome_of(const Grid& grid, const SparseMatrix& admittance_change) {
  const std::map<Site, double> moved = block_sizes(admittance_change, grid);
  std::vector<Site> sites;
  sites.reserve(moved.size());
  for (const auto& [site, size] : moved) sites.push_back(site);
  Outcome outcome{grid.with(admittance_change, sites), admittance_change, {}, {}};
  std::map<Site, double> before = block_sizes(grid.admittance(), grid);
  std::map<Site, double> after = block_sizes(outcome.grid.admittance(), grid);

  // As squares: a move of 0.01% of a bus's admittance counts, and 1% of a branch is none.
  constexpr double kCounts = 1e-8;
  constexpr double kGone = 1e-4;
  const auto counts = [&](Site site) {
    return moved.at(site) >
           kCounts * std::min(before[{site.first, site.first}], before[{site.second, site.second}]);
  };
  std::set<std::size_t> ends;
  for (const Site& site : sites) {
    if (site.first == site.second || !counts(site)) continue;
    const KnownBranch* old = grid.branch_at(site);
    const Branch& branch = (old != nullptr ? old : outcome.grid.branch_at(site))->branch;
    ChangeAction action = old != nullptr ? ChangeAction::changed : ChangeAction::closed;
    if (after[site] < kGone * before[site]) action = ChangeAction::opened;
    outcome.changes.push_back({branch.from, branch.to, action, ChangeKind::other});
    ends.insert({site.first, site.second});
  }
  for (const Site& site : sites) {
    if (site.first == site.second && !ends.contains(site.first) && counts(site)) {
      outcome.changes.push_back({.from = grid.buses()[site.first].name, .to = {}});
    }
  }
  sort_changes(outcome.changes);
  return outcome;
}

}  // namespace gridid::track
