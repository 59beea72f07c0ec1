#include "io/recordings/phasor_columns.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>
#include <numbers>
#include <optional>
#include <utility>

#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/recordings/column_names.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

constexpr std::array<std::string_view, 4> kPartNames{"re", "im", "mag", "deg"};
constexpr std::string_view kNaming =
    "Name phasor columns BUS.PHASE.FIELD, with phase 1, 2 or 3 and the fields v_re and v_im or "
    "v_mag and v_deg, and likewise with i; or name them under `columns` in a site file.";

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
    names_.resize(signals_.names.size());
    if (rules_.columns.empty())
      recognise();
    else
      follow_rules();
    for (std::size_t column = 0; column < names_.size(); ++column) claim(column);
    if (slots_.empty()) explain_lack_of_phasors();
    for (std::size_t node = 0; node < slots_.size(); ++node) {
      if (add_channel(node, Quantity::voltage) || rules_.is_device) continue;
      fail(
          fmt::format("node {0} has a current but no voltage. Add {0}.v_re and {0}.v_im, or join "
                      "the files in a site file.",
                      found_.layout.nodes[node].name()));
    }
    for (std::size_t node = 0; node < slots_.size(); ++node) add_channel(node, Quantity::injection);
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
    throw InputError(fmt::format("{}, column {} ({}): {}", signals_.file, column + 1,
                                 quotable(signals_.names[column]), message));
  }

  void recognise() {
    std::map<std::string, int> seen;  // a bit for each part, by bus, quantity and phase
    const auto key = [](const ColumnName& name, int phase) {
      return fmt::format("{}{}{}", base::name_of(name.quantity), phase,
                         base::ascii_lowercase(name.node.bus));
    };
    for (std::size_t column = 0; column < names_.size(); ++column) {
      std::optional<ColumnName>& name = names_[column] = parse_column_name(signals_.names[column]);
      if (name && rules_.is_one_bus) name->node.bus.clear();
      if (name) seen[key(*name, name->node.phase)] |= 1 << name->part;
      if (!name && resembles_phasor_column(signals_.names[column])) {
        fail(column, fmt::format("this looks like a mistyped phasor column, or has an unknown "
                                 "unit. {} Remove it if it is none.",
                                 kNaming));
      }
    }
    std::vector<std::string> ignored;
    for (std::size_t column = 0; column < names_.size(); ++column) {
      std::optional<ColumnName>& name = names_[column];
      if (name && ((name->is_bare && (seen[key(*name, name->node.phase)] & 1 << kAngle) == 0) ||
                   (name->may_be_sequence && has_sequences(*name, seen[key(*name, 3)] != 0)))) {
        name.reset();
      }
      if (!name && !signals_.names[column].empty())
        ignored.push_back(quotable(signals_.names[column]));
    }
    if (!ignored.empty() && !rules_.is_device && !rules_.is_one_bus) {
      found_.layout.notices.push_back("left out, as they are no phasors of a phase: " +
                                      base::name_some(ignored));
    }
  }

  /// V1 and V2 are phases only if there is a V3 of their kind.
  [[nodiscard]] bool has_sequences(const ColumnName& name, bool has_third) const {
    return !has_third || std::ranges::none_of(names_, [&](const std::optional<ColumnName>& other) {
      return other && other->may_be_sequence && other->node.phase == 3 &&
             other->quantity == name.quantity;
    });
  }

  void follow_rules() {
    const auto take = [&](const std::string& key, const std::string& wanted) {
      const auto place = std::ranges::find_if(signals_.names, [&](const std::string& name) {
        return base::ascii_lowercase(name) == base::ascii_lowercase(wanted) ||
               base::ascii_lowercase(split_unit(name).name) == base::ascii_lowercase(wanted);
      });
      if (place == signals_.names.end()) return false;
      const std::string_view unit = split_unit(*place).unit;
      std::optional<ColumnName> name = parse_column_name(fmt::format("{} [{}]", key, unit));
      if (!name) name = parse_column_name(key);
      if (!name || name->is_bare)
        fail(fmt::format("'{}' names no part of a phasor. Write it like 1.v_mag", key));
      name->may_be_sequence = false;
      names_[place - signals_.names.begin()] = name;
      return true;
    };
    for (const auto& [key, wanted] : rules_.columns) {
      const std::optional<ColumnName> name = parse_column_name(key);
      if (name && name->is_bare
              ? take(key + "_re", wanted + "_re") && take(key + "_im", wanted + "_im")
              : take(key, wanted)) {
        continue;
      }
      fail(fmt::format(
          "it has no column '{}' for {}. See its names with gridid convert --all-channels", wanted,
          key));
    }
  }

  void claim(std::size_t column) {
    if (!names_[column]) return;
    Node node = names_[column]->node;
    if (node.bus.empty()) {
      node.bus =
          rules_.bus.empty() ? std::filesystem::path(signals_.file).stem().string() : rules_.bus;
      if (!rules_.is_device && !std::exchange(has_named_bus_, true)) {
        found_.layout.notices.push_back(
            fmt::format("its columns name no bus, so it is called {} and its currents count as "
                        "injected; a site file can say otherwise",
                        node.bus));
      }
    }
    if (std::ranges::any_of(node.bus, [](unsigned char c) { return c < ' '; })) {
      fail(column, "the name holds a control character. Remove it.");
    }
    node.bus = spellings_.try_emplace(base::ascii_lowercase(node.bus), node.bus).first->second;
    const auto [entry, is_new] = node_index_.try_emplace(node.name(), slots_.size());
    if (is_new) {
      found_.layout.nodes.push_back(node);
      slots_.emplace_back();
    }
    std::optional<std::size_t>& slot =
        slots_[entry->second].at(slot_of(names_[column]->quantity, names_[column]->part));
    if (slot) {
      fail(column, fmt::format("a duplicate of column {} ({}). Remove one, or choose under "
                               "`columns` in a site file.",
                               *slot + 1, quotable(signals_.names[*slot])));
    }
    slot = column;
  }

  [[noreturn]] void explain_lack_of_phasors() const {
    const auto has = [&](std::string_view start) {
      return std::ranges::any_of(signals_.names, [&](const std::string& name) {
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
    fail(fmt::format(
        "no phasor columns, as none is named for the voltage or current of a phase. {}", kNaming));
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
    const auto scale = [&](std::size_t column) {
      const bool is_secondary = !signals_.to_primary.empty() && names_[column]->part != kAngle;
      return names_[column]->scale.value_or(0) * (is_secondary ? signals_.to_primary[column] : 1);
    };
    const std::size_t a = *at(first);
    const std::size_t b = *at(first + 1);
    found_.pairs.push_back({a, b, first == kMagnitude, scale(a), scale(b)});
    found_.layout.channels.push_back(
        {quantity, node, fmt::format("{} or {}", signals_.names[a], signals_.names[b])});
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
    if (given.empty() &&
        ((has_degrees && are_radians) || (!has_unit && may_be_radians && !are_radians))) {
      fail(fmt::format("no angle exceeds {:.2f}, so they may be radians. Give --angles rad or deg",
                       largest));
    }
    const double unit = (given.empty() ? are_radians : given == "rad") ? 1 : std::numbers::pi / 180;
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
  std::vector<std::optional<ColumnName>> names_;
  PhasorColumns found_;
  std::map<std::string, std::string> spellings_;  ///< of each bus, the first
  std::map<std::string, std::size_t> node_index_;
  std::vector<Slots> slots_;  ///< of each node
  bool has_named_bus_ = false;
};

}  // namespace

PhasorColumns pair_columns(const Signals& signals, const FileRules& rules) {
  if (std::ranges::count(signals.names, "harmonic", base::ascii_lowercase) > 0) {
    throw InputError(
        signals.file +
        ": its rows are harmonics, not instants. Export a monitor of a solution in time.");
  }
  return Pairing(signals, rules).run();
}

}  // namespace gridid::io
