#include "io/stream/troubles.hpp"

#include <fmt/core.h>

#include <array>
#include <string_view>

#include "io/text/csv_cells.hpp"

namespace gridid::io::c37118 {
namespace {

std::string notice_of(Trouble trouble, const std::string& whose) {
  // In the order of the enumerators.
  constexpr std::array<std::string_view, 13> kTexts{
      "",
      "phasors count as missing where the device marks them invalid, by a data error or test mode",
      "phasors count as missing where the device is not synchronised",
      "phasors count as missing where the time quality says that the clock may be over 0.1 ms off",
      "phasors were used although the clock was unlocked, or may be up to 0.1 ms off",
      "frames of a leap second were left out, as it has no time of its own",
      "frames were left out, as they came too late",
      "frames were left out, as they repeat others",
      "frames were left out, as others of the same station and time have other values",
      "phasors were left out, as they were configured after the start",
      "the scale of phasors changes where a configuration 3 follows frames without one",
      "frames were left out, as no configuration explains them",
      "stretches of damaged bytes were left out"};
  return fmt::format("{}{}{}", kTexts.at(static_cast<std::size_t>(trouble)),
                     whose.empty() ? "" : ": ", whose);
}

}  // namespace

void Troubles::count(Trouble trouble, const std::string& station, std::size_t frames) {
  if (trouble == Trouble::none || frames == 0) return;
  std::size_t& count = counts_[trouble][station];
  if (count == 0) news_.push_back(notice_of(trouble, station));
  count += frames;
}

std::vector<std::string> Troubles::summary() const {
  std::vector<std::string> notices;
  for (const auto& [trouble, stations] : counts_) {
    std::vector<std::string> counts;
    for (const auto& [station, count] : stations)
      counts.push_back(fmt::format("{}{}{}", count, station.empty() ? "" : " of ", station));
    notices.push_back(notice_of(trouble, listed(counts)));
  }
  return notices;
}

}  // namespace gridid::io::c37118
