#include "io/recordings/phasor_columns.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>
#include <numbers>
#include <optional>
#include <set>
#include <utility>

#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/recordings/chosen_columns.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

constexpr std::array<std::string_view, 4> kPartNames{"re", "im", "mag", "deg"};
constexpr std::string_view kNaming =
    "Name phasor columns BUS.PHASE.FIELD, with phase 1, 2 or 3 and the fields v_re and v_im or "
    "v_mag and v_deg, and likewise with i; or name them under `columns` in a site file.";

/// In the order of the enumerators of Omission.
constexpr std::array<std::string_view, 7> kOmissions{
    "they are no phasors of a phase",
    "they are line-to-line quantities",
    "they are of the positive sequence or another, not of a phase",
    "they are of the neutral",
    "they have no angle",
    "other channels are plainly named for the same",
    "they are empty"};

class Pairing {
 public:
  Pairing(const Signals& signals, const FileRules& rules) : signals_(signals), rules_(rules) {
    found_.layout = {.name = signals.file,
                     .nodes = {},
                     .channels = {},
                     .notices = signals.notices,
                     .is_live = signals.is_live};
  }

  PhasorColumns run() && {
    const bool is_chosen = !rules_.columns.empty();
    roles_ = is_chosen ? chosen_roles(signals_, rules_) : roles_of(signals_, found_.layout.notices);
    if (!is_chosen) account_for_the_rest();
    for (std::size_t column = 0; column < roles_.size(); ++column) claim(column);
    if (slots_.empty()) explain_lack_of_phasors();
    const bool has_phases_only = std::ranges::all_of(
        roles_, [](const Role& role) { return role.sense == recording::Sense::phase; });
    for (std::size_t node = 0; node < slots_.size(); ++node) {
      if (add_channel(node, Quantity::voltage) || rules_.is_device || !has_phases_only) continue;
      explain_other_voltages();
      fail(
          fmt::format("node {0} has a current but no voltage. Add {0}.v_re and {0}.v_im, or join "
                      "the files in a site file.",
                      found_.layout.nodes[node].name()));
    }
    for (std::size_t node = 0; node < slots_.size(); ++node) add_channel(node, Quantity::injection);
    if (!is_chosen) find_unmetered_buses();
    settle_angles();
    check_voltage_level();
    return std::move(found_);
  }

 private:
  /// The column of each part of a node's voltage, and of its current.
  using Slots = std::array<std::optional<std::size_t>, 8>;

  static std::size_t slot_of(Quantity quantity, unsigned part) {
    return (quantity == Quantity::voltage ? 0 : 4) + part;
  }

  [[noreturn]] void fail(std::string_view message) const {
    throw InputError(fmt::format("{}: {}", signals_.file, message));
  }
  [[noreturn]] void fail(std::size_t column, std::string_view message) const {
    throw InputError(
        fmt::format("{}, {}: {}", signals_.file, place_of(signals_.list[column]), message));
  }

  void account_for_the_rest() {
    std::array<std::vector<std::string>, kOmissions.size()> names;
    for (std::size_t column = 0; column < roles_.size(); ++column) {
      const std::optional<Omission> omission = roles_[column].omission;
      const Signal& signal = signals_.list[column];
      if (omission == Omission::unknown && signal.column > 0 && !signal.is_empty &&
          resembles_phasor_column(signal.label)) {
        fail(column, fmt::format("this looks like a mistyped phasor column. {} Remove it if it is "
                                 "none.",
                                 kNaming));
      }
      if (omission) names.at(static_cast<std::size_t>(*omission)).push_back(signal.name);
    }
    for (std::size_t k = 0; k < names.size(); ++k) {
      if (names.at(k).empty()) continue;
      found_.layout.notices.push_back(
          fmt::format("left out, as {}: {}", kOmissions.at(k), listed(names.at(k))));
    }
  }

  [[nodiscard]] std::string bus_of(std::size_t column) const {
    if (!roles_[column].name.bus.empty()) return roles_[column].name.bus;
    return rules_.bus.empty() ? std::filesystem::path(signals_.file).stem().string() : rules_.bus;
  }

  /// To leave out a bus's only currents would say that it injects nothing.
  void find_unmetered_buses() {
    std::set<std::string> settled;
    for (const recording::Channel& channel : found_.layout.channels) {
      if (channel.quantity == Quantity::injection)
        settled.insert(found_.layout.nodes[channel.node].bus);
    }
    for (std::size_t column = 0; column < roles_.size(); ++column) {
      const auto& [omission, name, sense] = roles_[column];
      const bool is_of_phase = omission != Omission::neutral &&
                               (omission != Omission::unknown || signals_.list[column].quantity);
      if (!omission || !is_of_phase || name.quantity != Quantity::injection) continue;
      const auto bus = spellings_.find(base::ascii_lowercase(bus_of(column)));
      if (bus != spellings_.end() && settled.insert(bus->second).second)
        found_.layout.unmetered.push_back(bus->second);
    }
    if (found_.layout.unmetered.empty() || rules_.is_device) return;
    found_.layout.notices.push_back(
        fmt::format("the current of {} counts as unknown, as it was left out; `columns` in a site "
                    "file can name it",
                    listed(found_.layout.unmetered)));
  }

  void claim(std::size_t column) {
    if (roles_[column].omission) return;
    const ChannelName& name = roles_[column].name;
    Node node{bus_of(column), name.phase.letter - '0'};
    if (name.bus.empty() && !rules_.is_device && !std::exchange(has_named_bus_, true)) {
      found_.layout.notices.push_back(
          fmt::format("its columns name no bus, so it is called {} and its currents count as "
                      "injected; a site file can say otherwise",
                      node.bus));
    }
    if (!signals_.list[column].fault.empty()) throw InputError(signals_.list[column].fault);
    if (std::ranges::any_of(node.bus, [](unsigned char c) { return c < ' '; })) {
      fail(column, "the name holds a control character. Remove it.");
    }
    node.bus = spellings_.try_emplace(base::ascii_lowercase(node.bus), node.bus).first->second;
    const auto [entry, is_new] = node_index_.try_emplace(node.name(), slots_.size());
    if (is_new) {
      found_.layout.nodes.push_back(node);
      slots_.emplace_back();
    }
    std::optional<std::size_t>& slot = slots_[entry->second].at(slot_of(name.quantity, *name.part));
    if (slot) {
      fail(column, fmt::format("a duplicate of {}. Remove one, or choose under "
                               "`columns` in a site file.",
                               place_of(signals_.list[*slot])));
    }
    slot = column;
  }

  /// Fails if the file has voltages of a kind that cannot be used.
  void explain_other_voltages() const {
    for (std::size_t column = 0; column < roles_.size(); ++column) {
      if (roles_[column].omission != Omission::between_phases) continue;
      fail(column,
           "this is measured line-to-line, and other voltages of the file to ground. Export all "
           "alike, or join a file of each kind in a site file.");
    }
    for (std::size_t column = 0; column < roles_.size(); ++column) {
      if (roles_[column].omission != Omission::sequence) continue;
      fail(column,
           "this is the positive sequence or another, not a phase. Export the phasors of each "
           "phase; or, to treat it as one, name it under `columns` in a site file.");
    }
  }

  [[noreturn]] void explain_lack_of_phasors() const {
    explain_other_voltages();
    std::vector<std::string> names;
    names.reserve(roles_.size());
    for (const Signal& signal : signals_.list) names.push_back(signal.name);
    const auto has = [&](std::string_view start) {
      return std::ranges::any_of(names, [&](const std::string& name) {
        return base::ascii_lowercase(name).starts_with(start);
      });
    };
    if (has("p1 (kw)") || has("s1 (kva)")) {
      fail("it holds powers, not voltages and currents. Export a monitor of mode 0.");
    }
    if (has("value")) {
      fail(
          "it holds a single signal, and a phasor takes two. Export a table of time, signal and "
          "value.");
    }
    const auto bare = std::ranges::find(roles_, Omission::no_angle, &Role::omission);
    if (bare != roles_.end()) {
      fail(bare - roles_.begin(),
           "there are no phasor columns, as this and the others have no angle. Identification "
           "needs synchronised phasors; export magnitudes and angles.");
    }
    fail(fmt::format(
        "no phasor columns, as none of {} is named for the voltage or current of a phase. {}",
        base::name_some(names), kNaming));
  }

  /// To volts, amperes or radians; 0 for an angle without a unit.
  [[nodiscard]] double scale_of(std::size_t column) const {
    const ChannelName& name = roles_[column].name;
    const bool is_voltage = name.quantity == Quantity::voltage;
    const double ratio = name.part == kAngle ? 1 : signals_.list[column].to_primary;
    if (name.unit.empty()) return name.part == kAngle ? 0 : ratio;
    if (const auto scale = conversion(name.unit, name.part == kAngle ? "rad"
                                                 : is_voltage        ? "V"
                                                                     : "A"))
      return *scale * ratio;
    if (name.part == kAngle || !conversion(name.unit, "pu")) {
      fail(column,
           fmt::format("'{}' is an unknown unit for this. Write V, kV, A, kA, deg or rad; "
                       "or name the column under `columns` in a site file, and scale it there.",
                       quotable(name.unit)));
    }
    if (is_voltage ? rules_.scales_voltage : rules_.scales_current) return 1;
    fail(column,
         "it is per unit, and the file does not tell the base. Give the base volts to ground as "
         "voltage_scale and the base amperes as current_scale, in a site file.");
  }

  /// False if the node has no column of this quantity.
  bool add_channel(std::size_t node, Quantity quantity) {
    const auto at = [&](unsigned part) { return slots_[node].at(slot_of(quantity, part)); };
    const auto name = [&](unsigned part) {
      return fmt::format("{}.{}_{}", found_.layout.nodes[node].name(),
                         quantity == Quantity::voltage ? 'v' : 'i', kPartNames.at(part));
    };
    if (at(kMagnitude) && !at(kAngle)) {
      fail(*at(kMagnitude),
           fmt::format("a magnitude without its angle. Identification needs synchronised "
                       "phasors; add the column {}.",
                       name(kAngle)));
    }
    for (unsigned part = kReal; part <= kAngle; ++part) {
      if (at(part) && !at(part ^ 1U))
        fail(*at(part),
             fmt::format("half of a phasor's pair. Add the column {}.", name(part ^ 1U)));
    }
    if (at(kMagnitude) && at(kReal)) {
      fail(*at(kMagnitude),
           fmt::format("the phasor is also given as {}. Keep one of the pairs.", name(kReal)));
    }
    const unsigned first = at(kMagnitude) ? kMagnitude : kReal;
    if (!at(first)) return false;
    const std::size_t a = *at(first);
    const std::size_t b = *at(first + 1);
    found_.pairs.push_back({a, b, first == kMagnitude, scale_of(a), scale_of(b)});
    found_.layout.channels.push_back(
        {quantity, node, fmt::format("{} or {}", signals_.list[a].name, signals_.list[b].name),
         roles_[a].sense});
    return true;
  }

  /// Phases lie 120 degrees apart, so among several some angle shows that these are degrees.
  void settle_angles() {
    double largest = 0;
    unsigned phases = 0;
    bool has_unit = true;
    bool has_degrees = false;
    for (std::size_t k = 0; k < found_.pairs.size(); ++k) {
      const ColumnPair& pair = found_.pairs[k];
      if (!pair.is_polar || pair.second_scale == 1) continue;
      (pair.second_scale == 0 ? has_unit : has_degrees) = pair.second_scale != 0;
      for (const double angle : signals_.head.col(static_cast<Eigen::Index>(pair.second))) {
        largest = std::max(largest, std::abs(angle));
        if (std::abs(angle) > 0)
          phases |= 1U << found_.layout.nodes[found_.layout.channels[k].node].phase;
      }
    }
    const std::string& given = rules_.reading.angles;
    const bool may_be_radians = largest < 2.01 * std::numbers::pi;
    const bool are_radians = may_be_radians && (phases & (phases - 1)) != 0 && largest > 1;
    if (given.empty() && signals_.head.rows() > 0 &&
        ((has_degrees && are_radians) || (!has_unit && may_be_radians && !are_radians))) {
      fail(fmt::format("no angle exceeds {:.2f}, so they may be radians. Give --angles rad or deg",
                       largest));
    }
    const double unit = (given.empty() ? are_radians : given == "rad") ? 1 : kDegree;
    for (ColumnPair& pair : found_.pairs) {
      if (pair.is_polar && (pair.second_scale == 0 || !given.empty())) pair.second_scale = unit;
    }
  }

  void check_voltage_level() {
    double largest = 0;
    for (std::size_t k = 0; k < found_.pairs.size(); ++k) {
      if (found_.layout.channels[k].quantity != Quantity::voltage) continue;
      for (const double value :
           signals_.head.col(static_cast<Eigen::Index>(found_.pairs[k].first))) {
        largest = std::max(largest, std::abs(value * found_.pairs[k].first_scale));
      }
    }
    if (largest == 0 || largest > 50 || rules_.is_device) return;
    found_.layout.notices.emplace_back(
        "every voltage is below 50 V; if they are kV or per unit, so are the impedances: write "
        "(kV) "
        "after the columns' names, or scale them in a site file");
  }

  const Signals& signals_;
  const FileRules& rules_;
  std::vector<Role> roles_;
  PhasorColumns found_;
  std::map<std::string, std::string> spellings_;  ///< of each bus, the first
  std::map<std::string, std::size_t> node_index_;
  std::vector<Slots> slots_;  ///< of each node
  bool has_named_bus_ = false;
};

}  // namespace

PhasorColumns pair_columns(const Signals& signals, const FileRules& rules) {
  if (std::ranges::any_of(signals.list, [](const Signal& signal) {
        return base::ascii_lowercase(signal.name) == "harmonic";
      })) {
    throw InputError(
        signals.file +
        ": its rows are harmonics, not instants. Export a monitor of a solution in time.");
  }
  return Pairing(signals, rules).run();
}

}  // namespace gridid::io
