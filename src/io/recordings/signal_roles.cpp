#include "io/recordings/signal_roles.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <tuple>
#include <unordered_set>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

using recording::Sense;

/// For a channel whose name goes on after the phase, as `VA_F1` does, or is not understood at all.
std::optional<ChannelName> guess_from_start(const Signal& signal) {
  if (!signal.quantity) return std::nullopt;
  const auto [plain, unit] = split_unit(signal.label);
  constexpr std::string_view kMarks = " _-:.";
  for (std::size_t end = plain.find_last_of(kMarks); end != std::string::npos && end > 0;
       end = plain.find_last_of(kMarks, end - 1)) {
    auto name = parse_channel_name(fmt::format("{} [{}]", plain.substr(0, end), unit));
    if (!name || name->phase.conductor == Conductor::unnamed) continue;
    name->bus += plain.substr(name->bus.empty() ? end + 1 : end);
    return name;
  }
  const std::size_t colon = plain.find(':');
  return ChannelName{.bus = std::string(plain.substr(0, colon == std::string::npos ? 0 : colon)),
                     .quantity = *signal.quantity,
                     .unit = std::string(unit)};
}

/// The three letters of which these are some. Empty if they do not tell.
std::string_view alphabet_of(const std::set<char>& letters) {
  if (letters.contains('a') || letters.contains('c')) return "abc";
  std::string_view best;
  std::ptrdiff_t most = 1;
  for (const std::string_view three : {"ryb", "rst", "rwb", "uvw"}) {
    const auto count = std::ranges::count_if(three, [&](char c) { return letters.contains(c); });
    if (count > most) std::tie(best, most) = std::pair(three, count);
  }
  return best;
}

class RoleFinder {
 public:
  RoleFinder(const Signals& signals, std::vector<std::string>& notices)
      : signals_(signals),
        notices_(notices),
        roles_(signals.list.size()),
        is_guess_(roles_.size()) {}

  std::vector<Role> run() && {
    for (std::size_t k = 0; k < roles_.size(); ++k) read(k);
    leave_out_sequences();
    make_do_without_phases();
    leave_out_spare_guesses();
    settle_buses();
    number_phases();
    settle_bare_names();
    return std::move(roles_);
  }

 private:
  template <class Visit>
  void each_used(Visit visit) {
    for (std::size_t k = 0; k < roles_.size(); ++k) {
      if (!roles_[k].omission) visit(k, roles_[k].name);
    }
  }

  void read(std::size_t k) {
    const Signal& signal = signals_.list[k];
    std::optional<ChannelName> name = parse_channel_name(signal.label);
    is_guess_[k] = !name || (signal.quantity && name->phase.conductor == Conductor::unnamed);
    if (is_guess_[k]) name = guess_from_start(signal);
    if (!name) return;
    // Devices leave the type at its default, a voltage, so only the other one is evidence.
    if (signal.quantity == Quantity::injection && name->quantity == Quantity::voltage) {
      roles_[k].name.quantity = Quantity::injection;
      return;
    }
    const PhaseName stated = parse_phase_name(signal.phase);
    const bool settles_digit = name->may_be_sequence && stated.conductor != Conductor::unnamed &&
                               !(stated.letter >= '1' && stated.letter <= '3');
    // Phase fields are often filled carelessly, so a phase in the name goes first.
    if (name->phase.conductor == Conductor::unnamed || settles_digit ||
        stated.conductor == Conductor::between_phases) {
      name->phase = stated;
      name->may_be_sequence = false;
    }
    if (signal.part) name->part = signal.part;
    roles_[k] = {omission_of(name->phase.conductor), *name};
    if (!roles_[k].omission && signal.is_empty) roles_[k].omission = Omission::empty;
  }

  static std::optional<Omission> omission_of(Conductor conductor) {
    if (conductor == Conductor::phase) return std::nullopt;
    if (conductor == Conductor::between_phases) return Omission::between_phases;
    if (conductor == Conductor::sequence) return Omission::sequence;
    return conductor == Conductor::neutral ? Omission::neutral : Omission::unknown;
  }

  /// V1 and V2 are phases only beside a V3 or an I3.
  void leave_out_sequences() {
    const auto place = [&](std::size_t k) {
      return base::ascii_lowercase(signals_.list[k].station + '\n' + roles_[k].name.bus);
    };
    std::set<std::string> with_third;
    each_used([&](std::size_t k, const ChannelName& name) {
      if (name.may_be_sequence && name.phase.letter == '3') with_third.insert(place(k));
    });
    each_used([&](std::size_t k, const ChannelName& name) {
      if (name.may_be_sequence && !with_third.contains(place(k)))
        roles_[k].omission = Omission::sequence;
    });
  }

  /// A file with no voltage of a phase gives those between phases, or else the positive sequence.
  void make_do_without_phases() {
    const auto has_used = [&](Quantity quantity) {
      return std::ranges::any_of(roles_, [&](const Role& role) {
        return !role.omission && role.name.quantity == quantity;
      });
    };
    const auto take = [&](Quantity quantity, Omission omission) {
      if (has_used(quantity)) return;
      for (std::size_t k = 0; k < roles_.size(); ++k) {
        auto& [own, name, sense] = roles_[k];
        const bool is_sequence = omission == Omission::sequence;
        if (own != omission || name.quantity != quantity || signals_.list[k].is_empty ||
            (is_sequence && name.phase.letter != '1'))
          continue;
        own.reset();
        sense = is_sequence              ? Sense::positive
                : name.phase.is_reversed ? Sense::from_next
                                         : Sense::to_next;
      }
    };
    take(Quantity::voltage, Omission::between_phases);
    take(Quantity::voltage, Omission::sequence);
    if (std::ranges::count(roles_, Sense::positive, &Role::sense) > 0)
      take(Quantity::injection, Omission::sequence);
  }

  void leave_out_spare_guesses() {
    std::set<std::pair<std::string, Quantity>> named;
    each_used([&](std::size_t k, const ChannelName& name) {
      if (!is_guess_[k] && signals_.list[k].quantity)
        named.emplace(signals_.list[k].station, name.quantity);
    });
    each_used([&](std::size_t k, const ChannelName& name) {
      if (is_guess_[k] && named.contains({signals_.list[k].station, name.quantity}))
        roles_[k].omission = Omission::spare;
    });
  }

  /// Within a station or a recorder, what starts a name is a bus only if there must be several.
  void settle_buses() {
    struct Station {
      std::map<std::pair<char, std::optional<Part>>, std::set<std::string>> voltages;
      std::map<std::string, std::set<Quantity>> starts;
    };
    const auto is_grouped = [&](std::size_t k) {
      return signals_.is_of_recorder || !signals_.list[k].station.empty();
    };
    std::map<std::string, Station> stations;
    each_used([&](std::size_t k, const ChannelName& name) {
      if (!is_grouped(k)) return;
      Station& station = stations[signals_.list[k].station];
      station.starts[name.bus].insert(name.quantity);
      if (name.quantity == Quantity::voltage)
        station.voltages[{name.phase.letter, name.part}].insert(name.bus);
    });
    std::set<std::string> divided;
    for (const auto& [name, station] : stations) {
      const auto has_several = [](const auto& entry) { return entry.second.size() > 1; };
      if (std::ranges::any_of(station.voltages, has_several) ||
          std::ranges::count_if(station.starts, has_several) > 1)
        divided.insert(name);
    }
    for (std::size_t k = 0; k < roles_.size(); ++k) {
      if (!is_grouped(k)) continue;
      const std::string& station = signals_.list[k].station;
      std::string& bus = roles_[k].name.bus;
      if (!divided.contains(station) || bus.empty())
        bus = station;
      else if (stations.size() > 1)
        bus = fmt::format("{}.{}", station, bus);
    }
  }

  void number_phases() {
    std::map<std::string, std::set<char>> letters;  // by bus
    std::set<char> all;
    each_used([&](std::size_t, const ChannelName& name) {
      if (name.phase.letter <= '3') return;
      letters[base::ascii_lowercase(name.bus)].insert(name.phase.letter);
      all.insert(name.phase.letter);
    });
    std::set<std::string_view> used;
    for (const auto& [bus, own] : letters) used.insert(alphabet_of(own));
    const bool is_mixed = used.contains("abc") && (used.contains("ryb") || used.contains("rwb"));
    used.clear();
    each_used([&](std::size_t k, ChannelName& name) {
      char& letter = name.phase.letter;
      if (letter <= '3') return;
      std::string_view three = alphabet_of(letters[base::ascii_lowercase(name.bus)]);
      if (three.empty() && letter == 'b' && is_mixed) {
        throw InputError(fmt::format(
            "{}: the B of {} may be phase 2 of A, B, C or phase 3 of R, Y, B, as the file has "
            "both. Name it under `columns` in a site file.",
            signals_.file, signals_.list[k].name));
      }
      if (three.empty()) three = alphabet_of(all);
      if (three.empty()) three = "abc";
      const std::size_t place = three.find(letter);
      if (place == std::string_view::npos) {
        roles_[k].omission = Omission::unknown;
        return;
      }
      letter = static_cast<char>('1' + place);
      if (three != "abc" && used.insert(three).second) {
        const auto capital = [&](std::size_t at) {
          return static_cast<char>(three[at] - 'a' + 'A');
        };
        notices_.push_back(fmt::format("the phases {}, {} and {} were taken as 1, 2 and 3",
                                       capital(0), capital(1), capital(2)));
      }
    });
  }

  /// A name like `VA` is a magnitude if it has an angle beside it.
  void settle_bare_names() {
    if (std::ranges::all_of(roles_,
                            [](const Role& role) { return role.omission || role.name.part; }))
      return;
    const auto key = [](const ChannelName& name, Part part) {
      return fmt::format("{}{}{}{}", static_cast<int>(name.quantity), name.phase.letter,
                         static_cast<int>(part), base::ascii_lowercase(name.bus));
    };
    std::unordered_set<std::string> present;
    each_used([&](std::size_t, const ChannelName& name) {
      if (name.part) present.insert(key(name, *name.part));
    });
    each_used([&](std::size_t k, ChannelName& name) {
      if (name.part) return;
      if (!name.unit.empty() && !parse_unit(name.unit))
        roles_[k].omission = Omission::unknown;
      else if (!present.contains(key(name, kAngle)))
        roles_[k].omission = Omission::no_angle;
      else if (present.contains(key(name, kMagnitude)))
        roles_[k].omission = Omission::spare;
      name.part = kMagnitude;
    });
  }

  const Signals& signals_;
  std::vector<std::string>& notices_;
  std::vector<Role> roles_;
  std::vector<bool> is_guess_;  ///< its name alone does not say what it is
};

}  // namespace

std::vector<Role> roles_of(const Signals& signals, std::vector<std::string>& notices) {
  return RoleFinder(signals, notices).run();
}

}  // namespace gridid::io
