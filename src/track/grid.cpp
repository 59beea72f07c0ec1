#include "track/grid.hpp"

#include <algorithm>
#include <set>
#include <string>

#include "base/names.hpp"

namespace gridid::track {
namespace {

using Ends = std::pair<std::string, std::string>;

/// The row that the model has for an element, turned round if switching has reversed its feed.
Branch row_for(const network::SeriesElement& element, const Model& model,
               const std::map<Ends, const Branch*>& listed, bool is_fed) {
  const Ends ends(model.nodes[element.from_nodes.front()].bus,
                  model.nodes[element.to_nodes.front()].bus);
  if (const auto same = listed.find(ends); same != listed.end()) return *same->second;
  Branch derived = network::describe(element, model.nodes);
  const auto reversed = listed.find({derived.to, derived.from});
  if (reversed == listed.end()) return derived;
  Branch kept = *reversed->second;
  if (!is_fed) return kept;
  if (kept.kind == BranchKind::line || kept.kind == BranchKind::closed_switch) {
    std::swap(kept.from, kept.to);
    return kept;
  }
  // The impedance is now referred to the other side, and its errors with it.
  if (kept.impedances.size() == derived.impedances.size()) {
    derived.status = kept.status;
    for (std::size_t k = 0; k < kept.impedances.size(); ++k) {
      derived.impedances[k].status = kept.impedances[k].status;
      derived.impedances[k].r_se = kept.impedances[k].r_se / (kept.ratio * kept.ratio);
      derived.impedances[k].x_se = kept.impedances[k].x_se / (kept.ratio * kept.ratio);
    }
  }
  return derived;
}

template <class Value>
const Value* find_in(const std::map<Site, Value>& values, Site site) {
  const auto found = values.find(site);
  return found == values.end() ? nullptr : &found->second;
}

bool is_at(const Branch& branch, const std::string& a, const std::string& b) {
  return (branch.from == a && branch.to == b) || (branch.from == b && branch.to == a);
}

}  // namespace

void add_ends(BusSet& buses, Site site) {
  for (const std::size_t bus : {site.first, site.second}) {
    const auto place = std::ranges::lower_bound(buses, bus);
    if (place == buses.end() || *place != bus) buses.insert(place, bus);
  }
}

SparseMatrix spread_over(const NodeList& nodes, const Eigen::MatrixXcd& block, Eigen::Index size) {
  std::vector<Eigen::Triplet<std::complex<double>>> entries;
  for (Eigen::Index i = 0; i < block.rows(); ++i) {
    for (Eigen::Index j = 0; j < block.cols(); ++j) {
      if (block(i, j) != 0.0) entries.emplace_back(nodes[i], nodes[j], block(i, j));
    }
  }
  SparseMatrix whole(size, size);
  whole.setFromTriplets(entries.begin(), entries.end());
  return whole;
}

Grid::Grid(Model model, Mask hidden)
    : model_(std::move(model)), hidden_(std::move(hidden)), hidden_source_(hidden_) {
  // Symmetric to the last bit, or an opened branch would leave a trace in one triangle.
  const SparseMatrix below = model_.admittance.triangularView<Eigen::StrictlyLower>();
  const SparseMatrix lower = model_.admittance.triangularView<Eigen::Lower>();
  model_.admittance = lower + SparseMatrix(below.transpose());
  model_.admittance.prune([](auto, auto, const auto& value) { return value != 0.0; });
  network::Elements elements = network::split_into_elements(model_);
  buses_ = std::move(elements.buses);
  bus_of_ = std::move(elements.bus_of);
  order_ = linalg::fill_reducing_order(model_.admittance);
  neighbours_.resize(buses_.size());

  std::map<Ends, const Branch*> listed;
  for (const Branch& branch : model_.branches) listed[{branch.from, branch.to}] = &branch;
  std::set<std::string> fed{model_.source_bus};
  std::vector<Branch> rows;
  for (network::SeriesElement& element : elements.series) {
    const bool is_fed = fed.contains(buses_[element.from].name);
    if (is_fed) fed.insert(buses_[element.to].name);
    rows.push_back(row_for(element, model_, listed, is_fed));
    const Site site = site_of(element.from, element.to);
    branches_.emplace(site, KnownBranch{std::move(element), rows.back()});
  }
  const auto is_listed = [&](const Branch& row) {
    const auto same = listed.find({row.from, row.to});
    return same != listed.end() && *same->second == row;
  };
  if (rows.size() != model_.branches.size() || !std::ranges::all_of(rows, is_listed))
    model_.branches = std::move(rows);
  for (const auto& [site, branch] : branches_) {
    neighbours_[site.first].push_back(site.second);
    neighbours_[site.second].push_back(site.first);
  }
  for (Eigen::Index k = 0; k < hidden_.size(); ++k)
    hidden_source_(k) &= model_.nodes[k].bus == model_.source_bus;
  survey_coverage();
}

void Grid::survey_coverage() {
  std::vector<BusSet> joined = neighbours_;
  for (const auto& [site, known] : opened_) {
    if (branch_at(site) != nullptr) continue;
    joined[site.first].push_back(site.second);
    joined[site.second].push_back(site.first);
  }
  std::vector<bool> is_hidden;
  is_hidden.reserve(buses_.size());
  for (const network::BusNodes& bus : buses_)
    is_hidden.push_back(hidden_(bus.nodes).all() && bus.name != model_.source_bus);
  coverage_ = Coverage(std::move(joined), std::move(is_hidden));
}

std::optional<Site> Grid::section_of(Site site) const {
  if (site.first != site.second && branch_at(site) == nullptr && opened_at(site) == nullptr)
    return std::nullopt;
  const std::optional<Site> section = coverage_.section_at(site.first);
  return section ? section : coverage_.section_at(site.second);
}

std::vector<Site> Grid::opened_sites() const {
  std::vector<Site> sites;
  sites.reserve(opened_.size());
  for (const auto& [site, known] : opened_) sites.push_back(site);
  return sites;
}

Grid Grid::with(const SparseMatrix& change, const std::vector<Site>& sites) const {
  Model model = model_;
  model.admittance += change;
  for (const Site& site : sites) {
    std::erase_if(model.branches, [&](const Branch& branch) {
      return is_at(branch, buses_[site.first].name, buses_[site.second].name);
    });
  }
  Grid next(std::move(model), hidden_);
  next.opened_ = opened_;
  next.reversible_ = reversible_;
  next.banks_ = banks_;
  const auto phases = [](const KnownBranch* known) {
    return known != nullptr ? known->element.to_nodes.size() : 0;
  };
  for (const Site& site : sites) {
    const std::size_t now = phases(next.branch_at(site));
    if (now < phases(branch_at(site))) next.opened_.emplace(site, branches_.at(site));
    if (now >= phases(next.opened_at(site))) next.opened_.erase(site);
    next.reversible_.erase(site);
  }
  next.survey_coverage();
  return next;
}

void Grid::describe_as(Site site, const Branch& branch) {
  branches_.at(site).branch = branch;
  for (Branch& row : model_.branches) {
    if (is_at(row, branch.from, branch.to)) row = branch;
  }
}

void Grid::remember_branches_of(const Grid& earlier) {
  for (const auto& [site, known] : earlier.branches_) {
    if (branch_at(site) == nullptr) opened_.emplace(site, known);
  }
  survey_coverage();
}

NodeList Grid::nodes_of(const BusSet& buses) const {
  NodeList nodes;
  for (const std::size_t bus : buses) {
    std::ranges::copy(buses_[bus].nodes, std::back_inserter(nodes));
  }
  return nodes;
}

std::string Grid::names_of(const BusSet& buses) const {
  std::vector<std::string> names;
  names.reserve(buses.size());
  for (const std::size_t bus : buses) names.push_back(buses_[bus].name);
  return base::name_some(names);
}

const KnownBranch* Grid::branch_at(Site site) const { return find_in(branches_, site); }
const KnownBranch* Grid::opened_at(Site site) const { return find_in(opened_, site); }
const Reversible* Grid::reversible_at(Site site) const { return find_in(reversible_, site); }

}  // namespace gridid::track
