#include "io/recordings/chosen_columns.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

bool is_spelled(std::string_view name, const std::string& lower) {
  return base::ascii_lowercase(name) == lower ||
         base::ascii_lowercase(split_unit(name).name) == lower;
}

/// The signal that is called so, and of those that a file marks as parts, the one of this part.
std::optional<std::size_t> signal_called(const Signals& signals, const FileRules& rules,
                                         const std::string& wanted, Part part) {
  const std::string lower = base::ascii_lowercase(wanted);
  std::vector<std::size_t> found;
  for (std::size_t k = 0; k < signals.list.size(); ++k) {
    const Signal& signal = signals.list[k];
    if (signal.name == wanted) return k;
    const std::string ending = !signal.part ? "" : signal.part == kReal ? "_re" : "_im";
    if (is_spelled(signal.name, lower) || is_spelled(signal.label + ending, lower) ||
        (signal.part == part && (is_spelled(signal.label, lower) ||
                                 is_spelled(signal.station + '.' + signal.label, lower))))
      found.push_back(k);
  }
  const auto is_of_other_station = [&](std::size_t k) {
    return base::ascii_lowercase(signals.list[k].station) !=
           base::ascii_lowercase(rules.station.empty() ? rules.bus : rules.station);
  };
  if (!std::ranges::all_of(found, is_of_other_station)) std::erase_if(found, is_of_other_station);
  if (found.empty()) return std::nullopt;
  const Signal& first = signals.list[found.front()];
  const bool is_elsewhere =
      !rules.station.empty() && !first.station.empty() && is_of_other_station(found.front());
  if (found.size() > 1 || (is_elsewhere && !is_spelled(first.name, lower))) {
    std::vector<std::string> names;
    names.reserve(found.size());
    for (const std::size_t k : found) names.push_back(signals.list[k].name);
    throw InputError(fmt::format("{}: '{}' could be {}. Give its whole name, or its `station`",
                                 signals.file, wanted, listed(names)));
  }
  return found.front();
}

}  // namespace

std::vector<Role> chosen_roles(const Signals& signals, const FileRules& rules) {
  std::vector<Role> roles(signals.list.size());
  for (const auto& [key, wanted] : rules.columns) {
    std::optional<ChannelName> meant = parse_channel_name(key);
    const char letter = meant ? meant->phase.letter : char{};
    if (std::string_view("123abc").find(letter) == std::string_view::npos) {
      throw InputError(fmt::format("{}: '{}' names no part of a phasor. Write it like 1.v_mag",
                                   signals.file, key));
    }
    if (letter > '3') meant->phase.letter = static_cast<char>(letter - 'a' + '1');
    const auto take = [&, &wanted = wanted](std::size_t k, Part part) {
      if (!roles[k].omission) {
        throw InputError(fmt::format("{}: '{}' is named twice under `columns`. Name it once",
                                     signals.file, wanted));
      }
      roles[k] = {std::nullopt, *meant};
      roles[k].name.part = part;
      const std::string_view unit = split_unit(signals.list[k].label).unit;
      if (!conversion(unit, part == kAngle                         ? "rad"
                            : meant->quantity == Quantity::voltage ? "V"
                                                                   : "A"))
        return;
      roles[k].name.unit = unit;
    };
    const auto find = [&](const std::string& name, Part part) {
      return signal_called(signals, rules, name, part);
    };
    const Part part = meant->part.value_or(kReal);
    std::optional<std::size_t> first = find(wanted, part);
    if (first && meant->part) {
      take(*first, part);
      continue;
    }
    if (!first && !meant->part) first = find(wanted, kMagnitude);
    if (first && signals.list[*first].part) {
      // The halves of a phasor are neighbours, and either's name stands for both.
      const Part own = *signals.list[*first].part;
      const std::size_t other = (own & 1U) == 0 ? *first + 1 : *first - 1;
      if (other < roles.size() && signals.list[other].part == (own ^ 1U)) {
        take(*first, own);
        take(other, *signals.list[other].part);
        continue;
      }
    }
    const std::optional<std::size_t> real = find(wanted + "_re", kReal);
    const std::optional<std::size_t> imaginary = find(wanted + "_im", kImaginary);
    if (meant->part || !real || !imaginary) {
      throw InputError(
          first ? fmt::format("{}: '{}' is one number, and no whole phasor. Name two columns, as "
                              "{}_mag and {}_deg",
                              signals.file, wanted, key, key)
                : fmt::format("{}: it has no column '{}' for {}. See its names with gridid convert "
                              "--all-channels",
                              signals.file, wanted, key));
    }
    take(*real, kReal);
    take(*imaginary, kImaginary);
  }
  return roles;
}

}  // namespace gridid::io
