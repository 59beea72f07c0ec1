#include "track/hypotheses.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/products.hpp"

namespace gridid::track {
namespace {

using Eigen::VectorXd;
using Hypotheses = std::vector<Hypothesis>;

constexpr Complex kJ(0, 1);

Matrix stamp_of(const TwoPort& port) {
  using Block = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, 0, 3, 3>;
  const Block across = -port.series.lazyProduct(port.ratio);
  const Block own = -port.ratio.transpose().lazyProduct(across);
  Matrix stamp(across.rows() + across.cols(), across.rows() + across.cols());
  stamp << (own + own.transpose()) / 2, across.transpose(), across,
      (port.series + port.series.transpose()) / 2;
  return stamp;
}

Index triangle_size(Index size) { return size * (size + 1) / 2; }

/// Takes the real and the imaginary part of each entry of one triangle from `values`.
Matrix symmetric_from(const VectorXd& values, Index size) {
  Matrix matrix(size, size);
  for (Index i = 0, k = 0; i < size; ++i) {
    for (Index j = 0; j <= i; ++j, k += 2) {
      matrix(i, j) = matrix(j, i) = Complex(values(k), values(k + 1));
    }
  }
  return matrix;
}

Matrix unit_entry(Index size, Index i, Index j) {
  Matrix entry = Matrix::Zero(size, size);
  entry(i, j) = entry(j, i) = 1;
  return entry;
}

void add_complex(Form& form, const Matrix& pattern) {
  form.shunts.push_back(pattern);
  form.shunts.emplace_back(kJ * pattern);
}

/// All of so many phases together, then each alone.
std::vector<NodeList> all_or_one(Index size) {
  std::vector<NodeList> choices{NodeList(size)};
  std::iota(choices[0].begin(), choices[0].end(), 0);
  for (Index k = 0; size > 1 && k < size; ++k) choices.push_back({k});
  return choices;
}

/// Enough that an equation is left over, and that one bad sample cannot pass for a change.
int samples_to_test(Index parameters, Index phases) {
  return static_cast<int>(std::max<Index>(2, parameters / (2 * phases) + 1));
}

Hypothesis start(Form form, const VectorXd& port_values = {}) {
  VectorXd values = VectorXd::Zero(form.port_parameters + std::ssize(form.shunts));
  values.head(port_values.size()) = port_values;
  return {std::make_shared<const Form>(std::move(form)), values};
}

Form blank_form(const Grid& grid, std::size_t from, std::size_t to, const NodeList& nodes,
                ChangeAction action, ChangeKind kind) {
  return {
      .site = site_of(from, to),
      .change = {grid.buses()[from].name, from == to ? "" : grid.buses()[to].name, action, kind},
      .nodes = nodes,
      .fixed = Matrix::Zero(std::ssize(nodes), std::ssize(nodes)),
      .surprise = kUsual};
}

/// A symmetric susceptance at one end, and `far_share` times as much at the other.
void add_susceptances(Form& form, double siemens, double far_share) {
  const Index phases = std::ssize(form.nodes) / 2;
  for (Index i = 0; i < phases; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const Matrix far = unit_entry(2 * phases, phases + i, phases + j);
      form.shunts.emplace_back(kJ * siemens * (unit_entry(2 * phases, i, j) + far_share * far));
    }
  }
}

/// 30 kvar a phase: more is a capacitor.
double most_charging(double volts) { return 3e4 / (volts * volts); }

/// Y does not say how much of a bus's shunt belongs to a line, so that comes and goes with it as an
/// unknown: alike at both ends, and at most what a cable of this impedance would have.
void add_charging(Form& form, double ohms, double volts) {
  add_susceptances(form, std::min(1e-3 * ohms, most_charging(volts)), 1);
}

/// Likewise a transformer's magnetising current.
void add_magnetising(Form& form, const VectorXd& volts) {
  for (Index k = 0; k < std::ssize(form.nodes); ++k) {
    add_complex(form,
                unit_entry(std::ssize(form.nodes), k, k) * 1e3 / std::pow(volts(form.nodes[k]), 2));
  }
}

Hypotheses shunts_at(std::size_t bus, const Grid& grid, const VectorXd& volts) {
  const NodeList& nodes = grid.buses()[bus].nodes;
  const Index size = std::ssize(nodes);
  const double siemens = 1e5 / std::pow(volts(nodes).maxCoeff(), 2);
  const auto to_ground = [&](Index i) { return unit_entry(size, i, i); };
  const auto between = [&](Index i, Index j) -> Matrix {
    return to_ground(i) + to_ground(j) - unit_entry(size, i, j);
  };
  std::vector<std::vector<Matrix>> connections;
  std::vector<Matrix> wye;
  std::vector<Matrix> delta;
  for (Index i = 0; i < size; ++i) {
    wye.push_back(to_ground(i));
    connections.push_back({wye.back()});
    for (Index j = 0; j < i; ++j) {
      delta.push_back(between(i, j));
      connections.push_back({delta.back()});
    }
  }
  if (size > 2) connections.push_back(delta);
  if (size > 1) {
    connections.push_back(wye);
    wye.insert(wye.end(), delta.begin(), delta.end());
    connections.push_back(wye);
  }
  const bool has_bank = grid.had_bank(bus) || grid.buses()[bus].shunt.trace().imag() >
                                                  most_charging(volts(nodes).maxCoeff());
  Hypotheses made;
  for (const std::vector<Matrix>& legs : connections) {
    Form form = blank_form(grid, bus, bus, nodes, ChangeAction::changed, ChangeKind::fault);
    for (const Matrix& leg : legs) add_complex(form, siemens * leg);
    form.essential = std::ssize(form.shunts);
    form.spare_siemens = std::max(0.0, grid.buses()[bus].shunt.trace().real());
    if (std::ssize(legs) > size) form.surprise = kRare;
    form.least_samples = samples_to_test(form.essential, size);
    made.push_back(start(std::move(form)));
    if (!has_bank || std::ssize(legs) != size) continue;
    Form bank = blank_form(grid, bus, bus, nodes, ChangeAction::changed, ChangeKind::fault);
    for (const Matrix& leg : legs) bank.shunts.emplace_back(kJ * siemens * leg);
    bank.essential = size;
    bank.surprise = kKnownDevice;
    made.push_back(start(std::move(bank)));
  }
  return made;
}

/// What can happen to a branch that the model has, or had.
class BranchForms {
 public:
  BranchForms(const KnownBranch& known, const Grid& grid, const VectorXd& volts)
      : known_(known),
        grid_(grid),
        volts_(volts),
        old_{known.element.ratio, known.element.series},
        phases_(old_.series.rows()),
        ohms_(1 / old_.series.cwiseAbs().maxCoeff()),
        is_line_(old_.ratio.rows() == old_.ratio.cols() && old_.ratio.isIdentity(1e-6)) {}

  [[nodiscard]] Hypotheses changes() const {
    Hypotheses made{opened()};
    if (!std::isfinite(ohms_)) return made;
    made.push_back(other_impedance());
    if (is_line_) made.push_back(other_length());
    const bool separate_phases = old_.ratio.cols() == phases_ && old_.ratio.isDiagonal(1e-6);
    for (const NodeList& phases : all_or_one(phases_)) {
      // Phases that are coupled and have no ratio are a line's.
      if (is_line_ && !old_.series.isDiagonal(1e-3) && known_.branch.status == Status::estimated)
        break;
      made.push_back(tapped(phases, true));
      if (separate_phases) made.push_back(tapped(phases, false));
    }
    if (!separate_phases) made.push_back(other_windings());
    for (unsigned open = 1; separate_phases && open + 1 < 1U << phases_; ++open) {
      made.push_back(partly_opened(open));
    }
    return made;
  }

  /// `remains` is what is left of the branch, if anything.
  [[nodiscard]] Hypothesis closed_again(const KnownBranch* remains) const {
    Form form = basis(ChangeAction::closed, own_kind());
    form.fixed = known_.element.stamp;
    form.surprise = kReversal;
    if (remains != nullptr) {
      const NodeList rows = network::places_in(form.nodes, remains->element.nodes());
      form.fixed(rows, rows) -= remains->element.stamp;
      form.change.action = ChangeAction::changed;
      form.change.kind = ChangeKind::open_phase;
    }
    return start(std::move(form));
  }

 private:
  [[nodiscard]] ChangeKind own_kind() const {
    if (known_.branch.kind == BranchKind::closed_switch) return ChangeKind::switching;
    return known_.branch.kind == BranchKind::line ? ChangeKind::line : ChangeKind::transformer;
  }

  [[nodiscard]] Form basis(ChangeAction action, ChangeKind kind) const {
    const network::SeriesElement& element = known_.element;
    Form form = blank_form(grid_, element.from, element.to, element.nodes(), action, kind);
    const double volts = volts_(element.to_nodes).maxCoeff();
    if (is_line_ && kind == ChangeKind::switching) {
      // No recording shows on which side of a closed switch a shunt is.
      add_susceptances(form, most_charging(volts), -1);
    } else if (is_line_) {
      add_charging(form, ohms_, volts);
    } else {
      add_magnetising(form, volts_);
    }
    return form;
  }

  [[nodiscard]] Form replaced(ChangeKind kind, Index parameters,
                              std::function<TwoPort(const VectorXd&)> port) const {
    Form form = basis(ChangeAction::changed, kind);
    form.fixed = -stamp_of(old_);
    form.port = std::move(port);
    form.least_siemens =
        old_.series.diagonal().cwiseAbs().minCoeff() / std::max(30.0, 0.02 / ohms_);
    form.essential = form.port_parameters = parameters;
    form.least_samples = samples_to_test(parameters, phases_);
    return form;
  }

  [[nodiscard]] Hypothesis opened() const {
    Form form = basis(ChangeAction::opened, own_kind());
    form.fixed = -known_.element.stamp;
    form.cut = form.nodes;
    return start(std::move(form));
  }

  /// `open` has a bit for each phase. The others keep their impedances.
  [[nodiscard]] Hypothesis partly_opened(unsigned open) const {
    NodeList kept;
    for (Index p = 0; p < phases_; ++p) {
      if ((open >> p & 1U) == 0) kept.push_back(p);
    }
    const Matrix impedance = linalg::inverse(old_.series);
    TwoPort rest{old_.ratio.diagonal().asDiagonal(), Matrix::Zero(phases_, phases_)};
    rest.series(kept, kept) = linalg::inverse(impedance(kept, kept));
    Form form = basis(ChangeAction::changed, ChangeKind::open_phase);
    form.fixed = stamp_of(rest) - known_.element.stamp;
    for (Index k = 0; k < 2 * phases_; ++k) {
      if ((open >> k % phases_ & 1U) != 0) form.cut.push_back(form.nodes[k]);
    }
    form.surprise = kRare;
    return start(std::move(form));
  }

  [[nodiscard]] Hypothesis other_length() const {
    return start(replaced(own_kind(), 1, [old = old_](const VectorXd& x) {
      return TwoPort{old.ratio, old.series * std::exp(-0.3 * x(0))};
    }));
  }

  /// (Z + ΔZ)^-1, written so that it holds for a delta winding, which has no Z.
  static Matrix with_added_impedance(const Matrix& series, const Matrix& added) {
    return linalg::product(linalg::inverse(Matrix::Identity(series.rows(), series.cols()) +
                                           linalg::product(series, added)),
                           series);
  }

  [[nodiscard]] Hypothesis other_impedance() const {
    const double unit = std::max(0.3 * ohms_, 1e-4);
    Form form =
        replaced(own_kind(), 2 * triangle_size(phases_), [old = old_, unit](const VectorXd& x) {
          return TwoPort{old.ratio, with_added_impedance(
                                        old.series, unit * symmetric_from(x, old.series.rows()))};
        });
    form.fills_gap = std::ranges::any_of(known_.branch.impedances, [](const Impedance& entry) {
      return entry.status == Status::unobservable;
    });
    form.surprise = form.fills_gap ? kRare + 2 : kRare;
    return start(std::move(form));
  }

  /// More turns on one winding: the impedance stays as it is when seen from the other.
  [[nodiscard]] Hypothesis tapped(const NodeList& phases, bool at_to_end) const {
    const auto port = [old = old_, phases, at_to_end](const VectorXd& x) {
      Eigen::VectorXcd turns = Eigen::VectorXcd::Ones(old.series.rows());
      turns(phases) += 0.02 * x.cast<Complex>();
      const Matrix back = turns.cwiseInverse().asDiagonal();
      return TwoPort{turns.asDiagonal() * old.ratio,
                     at_to_end ? back * old.series * back : old.series};
    };
    Form form = replaced(ChangeKind::tap, std::ssize(phases), port);
    if (is_line_) form.surprise = kRare;
    // It lifts all that lies beyond, which no bad sample does, and may move again at once.
    if (known_.branch.kind == BranchKind::regulator) {
      form.surprise = kKnownDevice;
      form.least_samples = 1;
    }
    return start(std::move(form));
  }

  /// A tap on a winding between phases, as in an open delta, mixes them.
  [[nodiscard]] Hypothesis other_windings() const {
    const Index entries = old_.ratio.size();
    const auto port = [old = old_, entries, unit = 0.03 * ohms_](const VectorXd& x) {
      const Eigen::MatrixXd step = x.head(entries).reshaped(old.ratio.rows(), old.ratio.cols());
      const Matrix added = unit * symmetric_from(x.tail(x.size() - entries), old.series.rows());
      return TwoPort{old.ratio + 0.02 * old.ratio.cwiseAbs().maxCoeff() * step.cast<Complex>(),
                     with_added_impedance(old.series, added)};
    };
    return start(replaced(ChangeKind::tap, entries + 2 * triangle_size(phases_), port));
  }

  const KnownBranch& known_;
  const Grid& grid_;
  const VectorXd& volts_;
  TwoPort old_;
  Index phases_;
  double ohms_;
  bool is_line_;
};

/// A new switch and a new line between like phases, if the voltages there allow it. Both are
/// written as impedances, in which the fit is nearly linear however small they are.
void add_ties(Hypotheses& made, Form form, double volts, const LocalProblem& local) {
  const Index size = std::ssize(form.nodes) / 2;
  const Matrix voltages = local.voltages(local.rows_of(form.nodes), Eigen::all);
  const Matrix errors = local.errors(local.rows_of(form.nodes), Eigen::all);
  const Matrix drop = voltages.topRows(size) - voltages.bottomRows(size);
  if (!(drop.norm() < 0.2 * voltages.norm())) return;
  // The larger error may hold another change as well.
  const Matrix current = errors.topRows(size).norm() < errors.bottomRows(size).norm()
                             ? Matrix(errors.topRows(size))
                             : Matrix(-errors.bottomRows(size));
  const Complex ohms = current.reshaped().dot(drop.reshaped()) / current.squaredNorm();
  if (!std::isfinite(std::abs(ohms))) return;
  const double angle = std::clamp(std::arg(ohms), 0.0, 1.5);
  const Matrix identity = Matrix::Identity(size, size);

  // Where its drop does not show, a switch gets the usual microohm.
  static constexpr double kSwitchOhms = 1e-6;
  constexpr double kLogSpread = 3;
  Form closed_switch = form;
  closed_switch.port_parameters = 2;
  closed_switch.port = [identity](const VectorXd& x) {
    return TwoPort{identity,
                   identity * (std::exp(-Complex(kLogSpread * x(0), x(1))) / kSwitchOhms)};
  };
  const double logarithm = std::log(std::clamp(std::abs(ohms), 1e-9, 1e-2) / kSwitchOhms);
  made.push_back(start(std::move(closed_switch), Eigen::Vector2d(logarithm / kLogSpread, angle)));

  const double unit = std::max(std::abs(ohms), 1e-2);
  form.change.kind = ChangeKind::line;
  form.essential = form.port_parameters = 2 * triangle_size(size);
  form.port = [identity, unit](const VectorXd& x) {
    return TwoPort{identity, linalg::inverse(unit * symmetric_from(x, identity.rows()))};
  };
  add_charging(form, std::abs(ohms), volts);
  form.surprise += kRare - kUsual;
  form.least_samples = samples_to_test(form.essential, size);
  VectorXd values = VectorXd::Zero(form.essential);
  for (Index p = 0; p < size; ++p) {
    values.segment(2 * triangle_size(p + 1) - 2, 2) << std::cos(angle), std::sin(angle);
  }
  made.push_back(start(std::move(form), values));
}

Hypotheses ties_at(Site site, const Grid& grid, const VectorXd& volts, const LocalProblem& local) {
  NodeList near;
  NodeList far;
  for (const Index a : grid.buses()[site.first].nodes) {
    for (const Index b : grid.buses()[site.second].nodes) {
      if (grid.model().nodes[a].phase != grid.model().nodes[b].phase) continue;
      near.push_back(a);
      far.push_back(b);
    }
  }
  Hypotheses made;
  if (near.empty()) return made;
  for (const NodeList& phases : all_or_one(std::ssize(near))) {
    NodeList nodes;
    for (const Index p : phases) nodes.push_back(near[p]);
    for (const Index p : phases) nodes.push_back(far[p]);
    Form form = blank_form(grid, site.first, site.second, nodes, ChangeAction::closed,
                           ChangeKind::switching);
    if (phases.size() < near.size()) form.surprise = kRare;
    add_ties(made, std::move(form), volts(nodes).maxCoeff(), local);
  }
  return made;
}

Hypothesis taken_back(Site site, const Reversible& change, const Grid& grid) {
  Form form =
      blank_form(grid, site.first, site.second, change.nodes, ChangeAction::changed, change.kind);
  form.fixed = -change.admittance_change;
  form.spare_siemens = form.fixed.cwiseAbs().sum();
  form.surprise = kReversal;
  return start(std::move(form));
}

}  // namespace

Matrix Hypothesis::admittance_change() const {
  Matrix change = form->fixed;
  if (form->port) change += stamp_of(form->port(values.head(form->port_parameters)));
  for (Index k = 0; k < std::ssize(form->shunts); ++k) {
    change += values(form->port_parameters + k) * form->shunts[k];
  }
  return change;
}

bool Hypothesis::is_physical() const {
  // A lossless element may come out slightly active.
  constexpr double kSlack = 0.2;
  if (form->change.kind == ChangeKind::fault) {
    const Matrix shunt = admittance_change();
    return form->spare_siemens + shunt.trace().real() > -kSlack * shunt.norm();
  }
  if (!form->port) return true;
  constexpr double kWholeTapRange = 20;
  // A regulator's impedance is often below the noise, and may have been learned with any sign.
  if (form->change.kind == ChangeKind::tap) return values.cwiseAbs().maxCoeff() < kWholeTapRange;
  const Matrix series = form->port(values.head(form->port_parameters)).series;
  return series.trace().real() > -kSlack * std::abs(series.trace()) &&
         series.diagonal().cwiseAbs().minCoeff() >= form->least_siemens;
}

Matrix Hypothesis::derivative(Index parameter) const {
  if (parameter >= form->port_parameters) return form->shunts[parameter - form->port_parameters];
  VectorXd x = values.head(form->port_parameters);
  const double step = 1e-6 * std::max(1.0, x.cwiseAbs().maxCoeff());
  x(parameter) += step;
  const Matrix above = stamp_of(form->port(x));
  x(parameter) -= 2 * step;
  return (above - stamp_of(form->port(x))) / (2 * step);
}

bool has_site(const Hypotheses& hypotheses, Site site) {
  return std::ranges::any_of(hypotheses, [&](const auto& one) { return one.form->site == site; });
}

Hypotheses hypotheses_at(Site site, const Grid& grid, const VectorXd& volts,
                         const LocalProblem& local) {
  const KnownBranch* present = grid.branch_at(site);
  Hypotheses made = site.first == site.second ? shunts_at(site.first, grid, volts)
                    : present != nullptr      ? BranchForms(*present, grid, volts).changes()
                                              : ties_at(site, grid, volts, local);
  if (const Reversible* last = grid.reversible_at(site)) {
    made.push_back(taken_back(site, *last, grid));
  }
  if (const KnownBranch* earlier = grid.opened_at(site)) {
    made.push_back(BranchForms(*earlier, grid, volts).closed_again(present));
  }
  return made;
}

Hypotheses free_entries(const Grid& grid, const NodeList& nodes, const Matrix& pattern) {
  std::map<Site, Form> forms;
  for (Index i = 0; i < pattern.rows(); ++i) {
    for (Index j = 0; j <= i; ++j) {
      if (pattern(i, j) == 0.0) continue;
      const auto [a, b] = site_of(grid.bus_of(nodes[i]), grid.bus_of(nodes[j]));
      BusSet ends;
      add_ends(ends, {a, b});
      const bool is_new = a != b && grid.branch_at({a, b}) == nullptr;
      const Form blank =
          blank_form(grid, a, b, grid.nodes_of(ends),
                     is_new ? ChangeAction::closed : ChangeAction::changed, ChangeKind::other);
      Form& form = forms.emplace(blank.site, blank).first->second;
      const NodeList rows = network::places_in(form.nodes, {nodes[i], nodes[j]});
      const Matrix entry = unit_entry(std::ssize(form.nodes), rows[0], rows[1]);
      form.fixed += pattern(i, j) * entry;
      add_complex(form, pattern.cwiseAbs().maxCoeff() * entry);
      form.essential += 2;
    }
  }
  Hypotheses made;
  for (auto& [site, form] : forms) made.push_back(start(std::move(form)));
  return made;
}

}  // namespace gridid::track
