#include "screen/wiring.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <numbers>
#include <numeric>
#include <optional>
#include <set>
#include <utility>

#include "base/matrix.hpp"
#include "linalg/products.hpp"
#include "linalg/subspace.hpp"

namespace gridid::screen {
namespace {

constexpr double kDegree = std::numbers::pi / 180;
/// Voltages of one phase and level lie within this share of each other.
constexpr double kAlike = 0.25;
/// An error of ratio below this is left to the estimator, as the sensor's gain.
constexpr double kWrongScale = 0.08;

bool is_near(Complex a, Complex b, double share) { return std::abs(a - b) <= share * std::abs(b); }

/// A load that never varies cannot be told from the supply, and falsifies the voltage at no load.
/// The mean voltage then stands in for it.
struct NodeVoltage {
  Complex no_load;
  Complex mean;

  [[nodiscard]] bool matches(Complex implied, double tolerance) const {
    return is_near(implied, no_load, tolerance) || is_near(implied, mean, tolerance);
  }
};

/// A load's current, and what reciprocity makes of it.
struct Load {
  Index channel = 0;
  Eigen::RowVectorXcd shares;  ///< what an ampere of it takes from each of the source's currents
  NodeVoltage expected;
  double tolerance = 0;  ///< as a share

  /// `supply` holds the voltage that belongs with each of the source's currents.
  [[nodiscard]] Complex implied(const Eigen::VectorXcd& supply) const {
    return (shares * supply).value();
  }
  [[nodiscard]] bool agrees(const Eigen::VectorXcd& supply) const {
    return expected.matches(implied(supply), tolerance);
  }
};

/// The source's voltages in every order, and with every choice of signs.
std::vector<Eigen::VectorXcd> miswirings(const Eigen::VectorXcd& supply) {
  std::vector<Index> order(supply.size());
  std::iota(order.begin(), order.end(), 0);
  std::vector<Eigen::VectorXcd> all;
  do {
    for (unsigned signs = 0; signs < 1U << order.size(); ++signs) {
      all.emplace_back(supply(order));
      for (Index k = 0; k < supply.size(); ++k) all.back()(k) *= (signs >> k & 1U) != 0 ? -1 : 1;
    }
  } while (std::ranges::next_permutation(order).found);
  return all;
}

/// The source's voltages with one of them changed so that one of the loads agrees.
std::vector<Eigen::VectorXcd> misscalings(const Eigen::VectorXcd& supply,
                                          const std::vector<Load>& loads) {
  std::vector<Eigen::VectorXcd> all;
  for (const Load& load : loads) {
    for (Index k = 0; k < supply.size() && !load.agrees(supply); ++k) {
      if (std::abs(load.shares(k)) < 0.2 * load.shares.norm()) continue;
      all.push_back(supply);
      all.back()(k) += (load.expected.no_load - load.implied(supply)) / load.shares(k);
    }
  }
  return all;
}

/// Node 5 of bus b goes by `b.n5.1`, whatever phase it carries.
bool is_further_node(const std::string& bus) {
  const std::size_t mark = bus.rfind(".n");
  return mark != std::string::npos && mark + 2 < bus.size() &&
         bus.find_first_not_of("0123456789", mark + 2) == std::string::npos;
}

class Inspection {
 public:
  Inspection(const Relations& relations, const recording::SampleLayout& layout)
      : relations_(relations), layout_(layout), voltage_at_(layout.nodes.size()) {
    for (Index k = 0; k < relations.channels(); ++k) {
      const recording::Channel& channel = layout.channels[k];
      wiring_.connections.push_back({.node = channel.node});
      if (channel.quantity != Quantity::voltage) continue;
      voltage_at_[channel.node] = k;
      if (std::abs(relations.correlation(relations.reference(), k)) > 0.9) {
        buses_[bus_of(k)].push_back(channel.node);
      }
    }
  }

  Wiring run() && {
    check_voltage_scales();
    if (wiring_.faults.empty()) check_voltage_phases();
    if (wiring_.faults.empty()) check_currents();
    return std::move(wiring_);
  }

 private:
  [[nodiscard]] const Node& node_of(Index channel) const {
    return layout_.nodes[layout_.channels[channel].node];
  }
  [[nodiscard]] const std::string& bus_of(Index channel) const { return node_of(channel).bus; }
  [[nodiscard]] Complex mean(Index channel) const { return relations_.mean(channel); }
  [[nodiscard]] Complex voltage(std::size_t node) const { return mean(voltage_at_[node]); }
  [[nodiscard]] Index own_voltage(Index current) const {
    return voltage_at_[layout_.channels[current].node];
  }

  [[nodiscard]] Index source_current(Index k) const {
    return relations_.order[relations_.drivers + k];
  }

  void refuse(Index channel, std::string fault) {
    wiring_.connections[channel].is_faulty = true;
    wiring_.faults.push_back(std::move(fault));
  }

  /// For each phase, the other buses at which it has about this voltage.
  [[nodiscard]] std::array<int, 4> votes(Complex value, const std::string& own) const {
    std::array<int, 4> count{};
    const double reach = std::norm(kAlike * value);
    for (const auto& [bus, nodes] : buses_) {
      for (const std::size_t node : nodes) {
        if (std::norm(voltage(node) - value) <= reach && bus != own)
          ++count[layout_.nodes[node].phase];
      }
    }
    return count;
  }

  /// 1 if each phase lags the one before by a third of a turn, -1 if it leads, 0 if neither.
  [[nodiscard]] int rotation(const std::vector<std::size_t>& nodes) const {
    for (const int sense : {1, -1}) {
      const auto is_in_step = [&](std::size_t node) {
        const int steps = layout_.nodes[node].phase - layout_.nodes[nodes[0]].phase;
        return is_near(voltage(node),
                       voltage(nodes[0]) * std::polar(1.0, -120 * kDegree * sense * steps), kAlike);
      };
      if (nodes.size() > 1 && std::ranges::all_of(nodes, is_in_step)) return sense;
    }
    return 0;
  }

  void check_voltage_phases() {
    int usual_rotation = 0;
    for (const auto& [bus, nodes] : buses_) usual_rotation += rotation(nodes);
    std::vector<double> levels;
    for (const auto& [bus, nodes] : buses_) levels.push_back(std::abs(voltage(nodes[0])));
    std::ranges::sort(levels);
    const double main_level = levels[levels.size() / 2];
    std::vector<Index> corrected = voltage_at_;
    for (const auto& [bus, nodes] : buses_) {
      if (is_further_node(bus)) continue;
      const bool turns_back = rotation(nodes) * usual_rotation < 0;
      // Off the level of most buses, a transformer may have turned all phases by a third.
      if (!turns_back && !is_near(std::abs(voltage(nodes[0])), main_level, kAlike)) continue;
      const std::vector<std::size_t> truly = vote_on_phases(bus, nodes);
      if (truly != nodes && !turns_back && !is_contradicted_nearby(bus, nodes)) continue;
      if (!std::ranges::is_permutation(truly, nodes) || (turns_back && truly == nodes)) {
        refuse(voltage_at_[nodes[0]],
               fmt::format("the phases of {} are swapped: its voltages are not those that other "
                           "buses have on these phases; correct the names of its columns",
                           bus));
        continue;
      }
      for (std::size_t k = 0; k < nodes.size(); ++k) {
        wiring_.connections[voltage_at_[nodes[k]]].node = truly[k];
        corrected[truly[k]] = voltage_at_[nodes[k]];
      }
    }
    voltage_at_ = std::move(corrected);
  }

  /// Buses behind other transformers vote too, though their phases need not be these. So the bus
  /// whose voltages explain these best must have one of them, on another phase.
  [[nodiscard]] bool is_contradicted_nearby(const std::string& own,
                                            const std::vector<std::size_t>& nodes) const {
    const auto channels_of = [&](const std::vector<std::size_t>& some) {
      std::vector<Index> channels;
      channels.reserve(some.size());
      for (const std::size_t node : some) channels.push_back(voltage_at_[node]);
      return channels;
    };
    const auto explained = [&](const auto& bus) {
      const std::vector<Index> causes = channels_of(bus.second);
      const Matrix shared = relations_.correlation(causes, channels_of(nodes));
      const Matrix among = relations_.correlation(causes, causes);
      return bus.first == own ? 0
                              : linalg::real_dot(shared, linalg::least_squares(among, shared, 0));
    };
    for (const std::size_t other : std::ranges::max_element(buses_, {}, explained)->second) {
      for (const std::size_t node : nodes) {
        if (is_near(voltage(other), voltage(node), kAlike))
          return layout_.nodes[other].phase != layout_.nodes[node].phase;
      }
    }
    return false;
  }

  /// The node that each of a bus's voltages belongs to; none of its own if it lacks that phase.
  [[nodiscard]] std::vector<std::size_t> vote_on_phases(
      const std::string& bus, const std::vector<std::size_t>& nodes) const {
    std::vector<std::size_t> truly = nodes;
    for (std::size_t& node : truly) {
      const std::array<int, 4> count = votes(voltage(node), bus);
      const auto phase = std::ranges::max_element(count) - count.begin();
      if (count[phase] < 2 || count[phase] <= 2 * count[layout_.nodes[node].phase]) continue;
      const auto other = std::ranges::find_if(
          nodes, [&](std::size_t k) { return layout_.nodes[k].phase == phase; });
      node = other == nodes.end() ? layout_.nodes.size() : *other;
    }
    return truly;
  }

  /// Of the regression of a follower on the drivers, in volts and amperes.
  [[nodiscard]] Complex coefficient(Index follower, Index driver) const {
    const Index drivers = relations_.drivers;
    return relations_.rms(follower) *
           relations_.whitener.row(driver)
               .head(drivers)
               .transpose()
               .cwiseProduct(relations_.factor.col(relations_.place[follower]).head(drivers))
               .sum();
  }

  [[nodiscard]] NodeVoltage expected_at(std::size_t node) const {
    const Index channel = voltage_at_[node];
    if (relations_.place[channel] < relations_.drivers) return {mean(channel), mean(channel)};
    Complex sum;
    for (Index k = relations_.loads; k < relations_.drivers; ++k) {
      sum += coefficient(channel, relations_.order[k]) * mean(relations_.order[k]);
    }
    return {sum, mean(channel)};
  }

  /// Noise in the drivers shrinks the coefficients of those that follow others, as a generator's
  /// current does under voltage control. One row a channel, one column a current of the source.
  [[nodiscard]] Matrix biases_by_noise() const {
    const Relations& all = relations_;
    Matrix pulls = Matrix::Zero(all.channels(), all.balance - all.drivers);
    for (Index place = 0; place < all.loads; ++place) {
      const Index driver = all.order[place];
      for (Index k = 0; k < pulls.cols(); ++k)
        pulls(driver, k) =
            std::pow(all.noise * all.rms(driver), 2) * coefficient(source_current(k), driver);
    }
    const Matrix root = all.whitener.leftCols(all.drivers);
    return linalg::product(root, linalg::product(root, pulls, linalg::As::adjoint));
  }

  /// Empty unless the current varies on its own by far more than noise, or an unmeasured load,
  /// could.
  [[nodiscard]] std::optional<Load> trace(Index channel, const Eigen::VectorXcd& supply,
                                          const Matrix& biases) const {
    const Relations& all = relations_;
    Eigen::RowVectorXcd shares(supply.size());
    double imbalance = 0;  // in VA, as is `supplied`
    double supplied = 0;
    for (Index k = 0; k < supply.size(); ++k) {
      shares(k) = -coefficient(source_current(k), channel);
      const double power = all.rms(source_current(k)) * std::abs(supply(k));
      imbalance = std::hypot(imbalance, all.unexplained(all.drivers + k) * power);
      supplied = std::hypot(supplied, power);
    }
    const double own_amperes = 1 / all.whitener.row(channel).head(all.drivers).norm();
    const double volts = shares.transpose().cwiseProduct(supply).norm();
    const double error = imbalance / (own_amperes * volts) /
                             std::sqrt(static_cast<double>(all.samples - all.drivers)) +
                         biases.row(channel).cwiseProduct(supply.transpose()).norm() / volts;
    const bool is_loaded = std::abs(all.correlation(channel, own_voltage(channel))) > 0.1;
    const bool varies = own_amperes > std::max(0.01, 30 * all.noise) * all.rms(channel);
    const bool is_balanced =
        imbalance < std::max(10 * all.noise * supplied, 0.2 * own_amperes * volts);
    if (!is_loaded || !varies || !is_balanced || !(error < 0.04)) return std::nullopt;
    return Load{channel, shares, expected_at(layout_.channels[channel].node),
                kWrongScale + 5 * error};
  }

  /// Whether the voltages rise with the currents injected, as they do through any resistance.
  [[nodiscard]] bool is_passive(const std::vector<Load>& loads) const {
    return 2 * std::ranges::count_if(
                   loads,
                   [&](const Load& load) {
                     return coefficient(own_voltage(load.channel), load.channel).real() > 0;
                   }) >
           std::ssize(loads);
  }

  void check_currents() {
    Eigen::VectorXcd supply(relations_.balance - relations_.drivers);
    for (Index k = 0; k < supply.size(); ++k) supply(k) = mean(own_voltage(source_current(k)));
    const Matrix biases = biases_by_noise();
    std::vector<Load> loads;
    for (Index k = 0; k < relations_.loads; ++k) {
      const std::optional<Load> load = trace(relations_.order[k], supply, biases);
      wiring_.connections[relations_.order[k]].is_checked = load.has_value();
      if (load) loads.push_back(*load);
    }
    supply = true_supply(supply, loads);
    for (Index k = 0; k < supply.size(); ++k) connect(source_current(k), supply(k), kWrongScale);
    if (!wiring_.faults.empty()) return;
    for (const Load& load : loads) connect(load.channel, load.implied(supply), load.tolerance);
    std::set<std::size_t> taken;
    for (Index k = 0; k < relations_.channels(); ++k) {
      if (layout_.channels[k].quantity == Quantity::injection &&
          !taken.insert(wiring_.connections[k].node).second) {
        refuse(k, fmt::format("the currents of {} are swapped between its phases; correct the "
                              "names of its columns",
                              bus_of(k)));
      }
    }
  }

  /// An error that many loads share is the source's. Gives the voltages that then belong with its
  /// currents.
  [[nodiscard]] Eigen::VectorXcd true_supply(const Eigen::VectorXcd& labelled,
                                             const std::vector<Load>& loads) {
    const auto support = [&](const Eigen::VectorXcd& supply) {
      return std::ranges::count_if(loads, [&](const Load& load) { return load.agrees(supply); });
    };
    Eigen::VectorXcd best = std::ranges::max(miswirings(labelled), {}, support);
    // Behind a delta winding other voltages may fit alike, so a wiring is preferred to a scale.
    const Index wired = support(best);
    for (const Eigen::VectorXcd& supply : misscalings(labelled, loads)) {
      if (support(supply) > std::max(wired + 1, support(best))) best = supply;
    }
    std::vector<Load> helped;
    std::set<std::string> buses;
    for (const Load& load : loads) {
      if (load.agrees(labelled) || !load.agrees(best)) continue;
      helped.push_back(load);
      buses.insert(bus_of(load.channel));
    }
    if (helped.empty()) return labelled;
    const bool is_only_reversed = best.array().square().isApprox(labelled.array().square());
    if (is_only_reversed) return is_passive(helped) ? best : labelled;
    if (buses.size() > 1) return best;
    refuse(
        helped.front().channel,
        fmt::format("the currents of {} do not match the source's: phases are swapped, or a scale "
                    "is wrong, at one of the two; check both, and correct the columns",
                    *buses.begin()));
    return labelled;
  }

  /// Whether another bus has this voltage too.
  [[nodiscard]] bool is_vouched_for(std::size_t node) const {
    const Node& own = layout_.nodes[node];
    return votes(voltage(node), own.bus)[own.phase] > 0;
  }

  /// One phase of three that is out of size with the other two, and with every other bus.
  void check_voltage_scales() {
    for (const auto& [bus, nodes] : buses_) {
      if (nodes.size() < 3) continue;
      for (std::size_t k = 0; k < nodes.size(); ++k) {
        const std::size_t node = nodes[k];
        const std::vector<std::size_t> others{nodes[(k + 1) % 3], nodes[(k + 2) % 3]};
        const Complex expected = -voltage(others[0]) - voltage(others[1]);
        if (rotation(others) == 0 || is_near(voltage(node), expected, kAlike) ||
            is_vouched_for(node)) {
          continue;
        }
        const Complex reading = voltage(node) / expected;
        if (std::abs(std::sin(std::arg(reading))) > kWrongScale) continue;
        refuse(voltage_at_[node], describe("voltage", voltage_at_[node], reading, kWrongScale));
      }
    }
  }

  /// `reading` is the channel's value over the true one.
  [[nodiscard]] std::string describe(std::string_view what, Index channel, Complex reading,
                                     double tolerance) const {
    std::string fault =
        fmt::format("has a wrong scale: it reads {:.3g} times what it should", reading.real());
    if (is_near(reading, -1, tolerance)) fault = "is reversed";
    if (std::abs(std::sin(std::arg(reading))) > tolerance) {
      fault = fmt::format("is turned by {:.0f} degrees", std::arg(reading) / kDegree);
    }
    return fmt::format(
        "the {} of {} {}; check its transformer's ratio and wiring, and correct the column", what,
        node_of(channel).name(), fault);
  }

  /// Settles a current that belongs with the voltage `implied`, to within the share `tolerance`.
  void connect(Index channel, Complex implied, double tolerance) {
    const std::size_t labelled = layout_.channels[channel].node;
    const NodeVoltage expected = expected_at(labelled);
    if (expected.matches(implied, tolerance) || !buses_.contains(bus_of(channel))) return;
    const std::vector<std::size_t>& nodes = buses_.at(bus_of(channel));
    // The source's voltages are vouched for by the loads, which the caller found in agreement.
    const bool is_sound =
        is_vouched_for(labelled) || relations_.place[channel] >= relations_.drivers;
    for (const std::size_t node : nodes) {
      for (const double sign : {1.0, -1.0}) {
        const bool is_certain = is_sound || sign > 0;
        if (!is_certain || !expected_at(node).matches(sign * implied, tolerance)) continue;
        wiring_.connections[channel] = {.node = node, .is_reversed = sign < 0};
        return;
      }
    }
    refuse(channel, describe(is_sound ? "current" : "current or the voltage", channel,
                             expected.no_load / implied, tolerance));
  }

  const Relations& relations_;
  const recording::SampleLayout& layout_;
  std::vector<Index> voltage_at_;                          ///< the channel that measures each node
  std::map<std::string, std::vector<std::size_t>> buses_;  ///< their live nodes
  Wiring wiring_;
};

}  // namespace

Wiring check_wiring(const Relations& relations, const recording::SampleLayout& layout) {
  return Inspection(relations, layout).run();
}

}  // namespace gridid::screen
