#include "track/switchboard.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "linalg/sparse_builder.hpp"

namespace gridid::track {
namespace {

using network::SeriesElement;

std::optional<SeriesElement> element_for(const OpenSwitch& tie, const Model& model,
                                         const network::Elements& parts) {
  // As OpenDSS gives a switch.
  constexpr double kSiemens = 1e3;
  SeriesElement element;
  for (const int phase : tie.phases) {
    const Index from = std::ranges::find(model.nodes, Node{tie.from, phase}) - model.nodes.begin();
    const Index to = std::ranges::find(model.nodes, Node{tie.to, phase}) - model.nodes.begin();
    if (std::max(from, to) == std::ssize(model.nodes)) continue;
    element.from_nodes.push_back(from);
    element.to_nodes.push_back(to);
  }
  const Index size = std::ssize(element.to_nodes);
  if (size == 0) return std::nullopt;
  element.from = parts.bus_of[element.from_nodes.front()];
  element.to = parts.bus_of[element.to_nodes.front()];
  element.ratio = Matrix::Identity(size, size);
  element.series = kSiemens * element.ratio;
  element.stamp.resize(2 * size, 2 * size);
  element.stamp << element.series, -element.series, -element.series, element.series;
  return element;
}

ChangeKind change_of(BranchKind kind) {
  return kind == BranchKind::closed_switch ? ChangeKind::switching
         : kind == BranchKind::line        ? ChangeKind::line
                                           : ChangeKind::transformer;
}

}  // namespace

Switchboard::Switchboard(Model model)
    : model_(std::move(model)), parts_(network::split_into_elements(model_)) {
  for (const OpenSwitch& tie : model_.open_switches) {
    if (std::optional<SeriesElement> element = element_for(tie, model_, parts_))
      ties_.push_back(std::move(*element));
  }
  tie_kinds_.assign(ties_.size(), BranchKind::closed_switch);
  take_apart();
}

void Switchboard::take_apart() {
  parts_ = network::split_into_elements(model_);
  source_ = std::ranges::find(parts_.buses, model_.source_bus, &network::BusNodes::name) -
            parts_.buses.begin();
  feeders_.assign(parts_.buses.size(), std::nullopt);
  is_on_loop_.assign(parts_.series.size(), false);
  model_.branches.clear();
  for (std::size_t k = 0; k < parts_.series.size(); ++k) {
    const SeriesElement& element = parts_.series[k];
    model_.branches.push_back(network::describe(element, model_.nodes));
    if (!is_live(element.from)) continue;
    if (!is_live(element.to)) {
      feeders_[element.to] = k;
      continue;
    }
    std::map<std::size_t, int> passes{{k, 1}};
    for (const std::size_t end : {element.from, element.to}) {
      for (const std::size_t above : path_from(end)) ++passes[above];
    }
    for (const auto& [above, count] : passes) is_on_loop_[above] = is_on_loop_[above] || count == 1;
  }
  model_.open_switches.clear();
  for (const SeriesElement& tie : ties_) {
    const Branch branch = network::describe(tie, model_.nodes);
    model_.open_switches.push_back({branch.from, branch.to, branch.phases});
  }
}

std::vector<std::size_t> Switchboard::path_from(std::size_t bus) const {
  std::vector<std::size_t> path;
  while (const std::optional<std::size_t>& feeder = feeders_[bus]) {
    path.push_back(*feeder);
    bus = parts_.series[*feeder].from;
  }
  return path;
}

std::vector<Switchboard::Transfer> Switchboard::transfers() const {
  std::vector<Transfer> all;
  for (std::size_t k = 0; k < ties_.size(); ++k) {
    const SeriesElement& tie = ties_[k];
    if (!is_live(tie.from) || !is_live(tie.to)) continue;
    for (const std::size_t end : {tie.from, tie.to}) {
      const std::vector<std::size_t> other = path_from(tie.from + tie.to - end);
      for (const std::size_t element : path_from(end)) {
        if (kind_of(element) == BranchKind::closed_switch &&
            std::ranges::count(other, element) == 0 &&
            parts_.series[element].to_nodes.size() == tie.to_nodes.size())
          all.push_back({k, element, end == tie.to});
      }
    }
  }
  return all;
}

std::vector<Change> Switchboard::switchings_of(const Move& move) const {
  std::vector<Change> changes;
  const auto add = [&](const SeriesElement& element, ChangeAction action, BranchKind kind) {
    changes.push_back(
        {parts_.buses[element.from].name, parts_.buses[element.to].name, action, change_of(kind)});
  };
  if (move.opened) add(parts_.series[*move.opened], ChangeAction::opened, kind_of(*move.opened));
  if (move.closed) add(ties_[*move.closed], ChangeAction::closed, tie_kinds_[*move.closed]);
  return changes;
}

void Switchboard::make(const Move& move) {
  linalg::SparseBuilder change;
  const auto add = [&](const NodeList& nodes, const Matrix& block) {
    for (Index k = 0; k < block.size(); ++k)
      change.add(nodes[k % block.rows()], nodes[k / block.rows()], block(k));
  };
  add(move.nodes, move.added);
  if (move.closed) {
    add(ties_[*move.closed].nodes(), ties_[*move.closed].stamp);
    ties_.erase(ties_.begin() + static_cast<std::ptrdiff_t>(*move.closed));
    tie_kinds_.erase(tie_kinds_.begin() + static_cast<std::ptrdiff_t>(*move.closed));
  }
  if (move.opened) {
    const SeriesElement& element = ties_.emplace_back(parts_.series[*move.opened]);
    tie_kinds_.push_back(kind_of(*move.opened));
    add(element.nodes(), -element.stamp);
  }
  model_.admittance += change.matrix(model_.admittance.rows(), model_.admittance.cols());
  model_.admittance.prune([](Index, Index, Complex value) { return value != 0.0; });
  take_apart();
}

}  // namespace gridid::track
