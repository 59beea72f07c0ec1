#include "topology/regions.hpp"

#include <algorithm>
#include <cmath>
#include <exception>
#include <map>
#include <utility>

#include "base/constants.hpp"
#include "base/matrix.hpp"
#include "gridid/error.hpp"
#include "linalg/blas.hpp"
#include "network/branches.hpp"

namespace gridid::topology {
namespace {

using Step = network::OutwardWalk::Step;

constexpr Index kMostNodesAtOnce = 600;
constexpr Index kRegionNodes = 48;
constexpr double kInflowError = 2e-3;
constexpr double kDiverged = 20 * kMostDispersion;

/// Which links a region has.
struct Part {
  std::size_t top = 0;            ///< the bus through which it is fed
  std::vector<Step> inward;       ///< to each of its other buses, the furthest first
  std::vector<std::size_t> ties;  ///< the links that close its loops
  Index nodes = 0;
  std::size_t stage = 0;  ///< after all that feed into it
  bool is_last = false;   ///< its top is a root, and belongs to it

  void take(Part other) {
    inward.insert(inward.end(), other.inward.begin(), other.inward.end());
    ties.insert(ties.end(), other.ties.begin(), other.ties.end());
    nodes += other.nodes;
    stage = std::max(stage, other.stage);
  }
};

/// Never within a loop, and only at a measured bus.
std::vector<Part> cut_into_parts(const std::vector<recording::Bus>& buses, const Network& network) {
  const network::OutwardWalk walk =
      network::walk_outward(buses.size(), network.edges(), network.root);
  std::vector<Step> tree;
  std::vector<std::size_t> parent(buses.size(), buses.size());
  std::vector<std::size_t> depth(buses.size(), 0);
  for (const std::size_t root : walk.roots) parent[root] = root;
  // What hangs from each bus: through a loop, or otherwise.
  std::vector<Part> looped(buses.size());
  std::vector<Part> loose(buses.size());
  std::vector<bool> is_on_loop(buses.size(), false);
  for (const Step& step : walk.steps) {
    std::size_t from = step.from;
    std::size_t to = network.links[step.edge].other(from);
    if (parent[to] == buses.size()) {
      parent[to] = from;
      depth[to] = depth[from] + 1;
      tree.push_back(step);
      continue;
    }
    looped[to].ties.push_back(step.edge);
    for (; from != to; to = parent[to]) {
      if (depth[from] > depth[to]) std::swap(from, to);
      is_on_loop[to] = true;
    }
  }

  std::vector<Part> parts;
  for (auto step = tree.rbegin(); step != tree.rend(); ++step) {
    const std::size_t bus = network.links[step->edge].other(step->from);
    Part& above = (is_on_loop[bus] ? looped : loose)[step->from];
    above.take(std::move(loose[bus]));
    above.take(std::move(looped[bus]));
    above.take({.inward = {*step}, .ties = {}, .nodes = buses[bus].size()});
    if (is_on_loop[bus] || above.nodes < kRegionNodes || buses[step->from].is_inferred) continue;
    above.top = step->from;
    looped[step->from].stage = std::max(looped[step->from].stage, above.stage + 1);
    parts.push_back(std::exchange(above, {}));
  }
  for (const std::size_t root : walk.roots) {
    // A root's current checks the last region, so that is not left empty.
    if (loose[root].inward.empty() && looped[root].inward.empty()) {
      const auto last = std::find_if(parts.rbegin(), parts.rend(),
                                     [&](const Part& part) { return part.top == root; });
      if (last == parts.rend()) continue;
      loose[root] = std::move(*last);
      parts.erase(std::next(last).base());
    }
    loose[root].take(std::move(looped[root]));
    loose[root].top = root;
    loose[root].is_last = true;
    parts.push_back(std::move(loose[root]));
  }
  return parts;
}

/// Calls `work` for 0 to `count`, and throws what the first of them threw.
template <class Work>
void share_out(std::size_t count, int threads, const Work& work) {
  std::vector<std::exception_ptr> failures(count);
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (std::size_t k = 0; k < count; ++k) {
    try {
      work(k);
    } catch (...) {
      failures[k] = std::current_exception();
    }
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

class Regions {
 public:
  Regions(const std::vector<recording::Bus>& buses, Network& network)
      : buses_(buses), network_(network) {
    found_ = {.dispersion = 0, .unexplained = std::vector(buses.size(), 0.0), .settled = true};
    for (Corrections* all : {&network.voltage_corrections, &network.current_corrections}) {
      for (const recording::Bus& bus : buses) {
        all->factors.emplace_back(Eigen::VectorXcd::Ones(bus.size()));
        all->errors.emplace_back(Eigen::VectorXcd::Zero(bus.size()));
      }
    }
  }

  /// The top comes last.
  [[nodiscard]] std::vector<std::size_t> buses_of(const Part& part) const {
    std::vector<std::size_t> own;
    own.reserve(part.inward.size() + 1);
    for (const Step& step : part.inward) own.push_back(network_.links[step.edge].other(step.from));
    own.push_back(part.top);
    return own;
  }

  [[nodiscard]] static std::vector<std::size_t> links_of(const Part& part) {
    std::vector<std::size_t> own = part.ties;
    for (const Step& step : part.inward) own.push_back(step.edge);
    return own;
  }

  [[nodiscard]] Region pose(const Part& part) const {
    Region region;
    const std::vector<std::size_t> own = buses_of(part);
    for (const std::size_t k : own) {
      region.buses.push_back(k == part.top && !part.is_last ? as_feed(buses_[k]) : with_inflow(k));
      region.network.shunts.push_back(network_.shunts[k]);
    }
    keep_few_rows(region.buses);
    for (const std::size_t k : links_of(part)) {
      Link& link = region.network.links.emplace_back(network_.links[k]);
      link.child = std::ranges::find(own, link.child) - own.begin();
      link.parent = std::ranges::find(own, link.parent) - own.begin();
      link.flow = Matrix(link.flow.colwise().norm());
    }
    region.network.noise = network_.noise;
    return region;
  }

  void adopt(const Part& part, const Region& region) {
    const bool has_diverged = !(region.found.dispersion < kDiverged);
    if (has_diverged) {
      keep_separate_fits(part);
    } else {
      take_values(part, region);
    }
    found_.dispersion += (has_diverged ? kDiverged : region.found.dispersion) *
                         double(part.inward.size()) / double(buses_.size() - 1);
    found_.settled &= region.found.settled && !has_diverged;
    found_.current_error = kInflowError * std::sqrt(double(part.stage + 1));
    if (part.is_last) return;
    top_factors_.emplace_back(&part, has_diverged
                                         ? Eigen::VectorXcd::Ones(buses_[part.top].size())
                                         : region.network.voltage_corrections.factors.back());
    hand_on(part);
  }

  /// A gain that all of a region's voltages share shows only at its top, in the next region.
  JointFit finish() {
    std::vector<Eigen::VectorXcd>& factors = network_.voltage_corrections.factors;
    for (auto one = top_factors_.rbegin(); one != top_factors_.rend(); ++one) {
      const auto& [part, own] = *one;
      std::map<std::size_t, Eigen::VectorXcd> shifts{
          {part->top, factors[part->top].cwiseQuotient(own)}};
      for (auto step = part->inward.rbegin(); step != part->inward.rend(); ++step) {
        const std::size_t bus = network_.links[step->edge].other(step->from);
        const Eigen::MatrixXd feeds = outward_ratio(*step).cwiseAbs();
        const Eigen::VectorXd sums = feeds.rowwise().sum();
        shifts[bus] =
            (sums.array() > 0).select((feeds * shifts[step->from]).cwiseQuotient(sums), 1);
        factors[bus].array() *= shifts[bus].array();
      }
    }
    return std::move(found_);
  }

 private:
  void take_values(const Part& part, const Region& region) {
    const std::vector<std::size_t> own = buses_of(part);
    const Network& fitted = region.network;
    for (std::size_t k = 0; k < own.size() - (part.is_last ? 0 : 1); ++k) {
      network_.shunts[own[k]] = fitted.shunts[k];
      found_.unexplained[own[k]] = region.found.unexplained[k];
      for (const auto quantity : {&Network::voltage_corrections, &Network::current_corrections}) {
        Corrections& all = network_.*quantity;
        all.factors[own[k]] = (fitted.*quantity).factors[k];
        all.errors[own[k]] = (fitted.*quantity).errors[k];
        all.spread = std::max(all.spread, (fitted.*quantity).spread);
      }
    }
    const std::vector<std::size_t> links = links_of(part);
    for (std::size_t k = 0; k < links.size(); ++k) {
      Link& link = network_.links[links[k]];
      link.ratio = fitted.links[k].ratio;
      link.impedance = fitted.links[k].impedance;
      link.impedance_errors = fitted.links[k].impedance_errors;
      link.uninformed_error = fitted.links[k].uninformed_error;
    }
  }

  /// One region must not spoil all that lie upstream. Its values are only stand-ins.
  void keep_separate_fits(const Part& part) {
    for (const std::size_t k : links_of(part)) network_.links[k].uninformed_error = 0;
    for (const std::size_t k : buses_of(part)) found_.unexplained[k] = base::kInfinite;
  }

  static recording::Bus as_feed(recording::Bus bus) {
    bus.current.setZero();
    bus.current_noise.setZero();
    bus.is_metered = false;
    return bus;
  }

  [[nodiscard]] recording::Bus with_inflow(std::size_t place) const {
    recording::Bus bus = buses_[place];
    const auto inflow = inflows_.find(place);
    if (inflow == inflows_.end()) return bus;
    bus.current += inflow->second;
    // Shunts that cause no clear drop within a region show in the next one. Out of place there,
    // they leave an error in its current that is far above the noise.
    bus.stray_siemens = 0.05 * inflow->second.norm() / bus.volts;
    bus.current_noise += kInflowError * inflow->second.colwise().norm().transpose();
    return bus;
  }

  static void keep_few_rows(std::vector<recording::Bus>& buses) {
    std::vector<Matrix> blocks;
    for (const recording::Bus& bus : buses) {
      blocks.push_back(bus.voltage);
      if (bus.carries_current()) blocks.push_back(bus.current);
    }
    const std::vector<Matrix> r = linalg::triangular_blocks(std::move(blocks));
    auto next = r.begin();
    for (recording::Bus& bus : buses) {
      bus.voltage = *next++;
      bus.current = bus.carries_current() ? *next++ : Matrix(0 * bus.voltage);
      bus.voltage_basis.resize(0, 0);
    }
  }

  /// From all phases of the near end to all of the far one.
  [[nodiscard]] Matrix outward_ratio(const Step& step) const {
    const Link& link = network_.links[step.edge];
    const Matrix ratio =
        recording::phase_selector(buses_[link.child].phases, link.phases) * link.ratio;
    return link.parent == step.from ? ratio : linalg::pseudo_inverse(ratio);
  }

  static void add(std::map<std::size_t, Matrix>& currents, std::size_t bus, const Matrix& current) {
    const auto [place, is_new] = currents.emplace(bus, current);
    if (!is_new) place->second += current;
  }

  void hand_on(const Part& part) {
    std::map<std::size_t, Matrix> arrived;
    for (const Step& step : part.inward) {
      const std::size_t place = network_.links[step.edge].other(step.from);
      const recording::Bus bus = with_inflow(place);
      const Matrix voltage = bus.voltage * network_.voltage_corrections.factors[place].asDiagonal();
      add(arrived, place,
          bus.current * network_.current_corrections.factors[place].asDiagonal() -
              voltage * network_.shunts[place]);
      add(arrived, step.from, arrived.at(place) * outward_ratio(step));
    }
    add(inflows_, part.top, arrived.at(part.top));
  }

  const std::vector<recording::Bus>& buses_;
  Network& network_;
  JointFit found_;
  std::map<std::size_t, Matrix> inflows_;  ///< from the regions beyond each bus
  std::vector<std::pair<const Part*, Eigen::VectorXcd>> top_factors_;
};

}  // namespace

void Region::fit() {
  const linalg::SerialBlas serial;
  try {
    found = fit_jointly(buses, settings, 1, {}, network);
  } catch (const BadFitError&) {
    found.dispersion = base::kInfinite;
  }
}

JointFit fit_by_regions(const std::vector<recording::Bus>& buses, std::size_t samples,
                        std::size_t rows, int threads, const Progress& progress,
                        const RegionFitter& fitter, Network& network) {
  // In one region, a wrong branch would pass for the gains of a few sensors.
  const bool is_whole = recording::count_nodes(buses) <= kMostNodesAtOnce;
  const FitSettings settings{samples, rows, guess_gain_spread(buses, network, samples), is_whole};
  if (is_whole) return fit_jointly(buses, settings, threads, progress, network);
  const std::vector<Part> parts = cut_into_parts(buses, network);
  std::map<std::size_t, std::vector<const Part*>> stages;
  for (const Part& part : parts) stages[part.stage].push_back(&part);
  Regions all(buses, network);
  std::size_t done = 0;
  for (const auto& numbered : stages) {
    const std::vector<const Part*>& stage = numbered.second;
    if (progress) progress("fitting", double(done) / double(parts.size()));
    std::vector<Region> regions(stage.size());
    share_out(stage.size(), threads, [&](std::size_t k) {
      regions[k] = all.pose(*stage[k]);
      regions[k].settings = settings;
      if (!fitter) regions[k].fit();
    });
    if (fitter) fitter(regions);
    for (std::size_t k = 0; k < stage.size(); ++k) all.adopt(*stage[k], regions[k]);
    done += stage.size();
  }
  return all.finish();
}

}  // namespace gridid::topology
