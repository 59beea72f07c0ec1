#include "io/comtrade/settings.hpp"

#include <fmt/core.h>

#include <cmath>

#include "base/text.hpp"
#include "io/comtrade/fields.hpp"
#include "io/text/calendar.hpp"
#include "io/text/encoding.hpp"
#include "io/text/units.hpp"

namespace gridid::io {
namespace {

/// Annex H puts the part of a phasor after its phase, as in `Ar` and `Pm`.
std::optional<Part> part_in_phase_field(std::string_view field, bool is_angle) {
  if (field.size() != 2) return std::nullopt;
  if (field[1] == 'a' && is_angle) return kAngle;
  if (field[1] == 'm') return kMagnitude;
  if (field[1] == 'r') return kReal;
  return field[1] == 'i' ? std::optional(kImaginary) : std::nullopt;
}

Signal analog_signal(const ComtradeFields& in, const Signal* previous) {
  const auto [plain, own_unit] = split_unit(in.text(1));
  const std::string_view unit = in.text(4).empty() ? own_unit : in.text(4);
  const std::optional<Unit> known = parse_unit(unit);
  Signal signal{.name = in.text(4).empty() ? std::string(in.text(1))
                                           : fmt::format("{} [{}]", in.text(1), unit),
                .phase = std::string(in.text(2))};
  if (parse_unit(own_unit)) signal.label = fmt::format("{} [{}]", plain, unit);
  const bool is_angle = known && known->measure == Measure::angle;
  if (known && known->measure == Measure::volts) signal.quantity = Quantity::voltage;
  if (known && known->measure == Measure::amperes) signal.quantity = Quantity::injection;
  signal.part = part_in_phase_field(signal.phase, is_angle);
  if (signal.part) signal.phase.pop_back();
  if (signal.part == kAngle && previous != nullptr && previous->part == kMagnitude)
    signal.quantity = previous->quantity;
  if (base::ascii_lowercase(in.text(12)) == "s" && in.number(10, 0) > 0 && in.number(11, 0) > 0)
    signal.to_primary = in.number(10) / in.number(11);
  return signal;
}

/// Annex H keeps the STAT of C37.118 as the channels S0 to SF, of which the last three are set for
/// lost synchronisation and for errors.
bool marks_invalid(std::string_view name, std::string_view phase) {
  const std::string lower = base::ascii_lowercase(name);
  return phase == "SD" || phase == "SE" || phase == "SF" || lower.ends_with("dtvld") ||
         lower.ends_with("pmuerr");
}

void read_channels(ComtradeFields& in, ComtradeSettings& settings) {
  constexpr double kMostChannels = 1e5;
  in.next(3, "the count of channels");
  const Index analogs = in.count(1, kMostChannels);
  settings.digitals = in.count(2, kMostChannels);
  std::vector<Signal>& list = settings.signals.list;
  for (Index k = 0; k < analogs; ++k) {
    in.next(7, "an analog channel");
    list.push_back(analog_signal(in, list.empty() ? nullptr : &list.back()));
    settings.scales.push_back({in.number(5), in.number(6, 0), 1e-6 * in.number(7, 0),
                               base::finite_number(in.text(9)).value_or(0)});
  }
  number_repeated_names(settings.signals);
  std::vector<std::string> unused;
  for (Index k = 0; k < settings.digitals; ++k) {
    in.next(2, "a digital channel");
    if (marks_invalid(in.text(1), in.text(2)))
      settings.flags.push_back({k, std::string(in.text(1))});
    else
      unused.emplace_back(in.text(1));
  }
  unused.erase(std::unique(unused.begin(), unused.end()), unused.end());
  if (!unused.empty())
    settings.signals.notices.push_back("left out, as they are status channels: " + listed(unused));
}

/// The last two lines of 2013: the zone of the stamps, and the state of the clock.
std::string read_clock(ComtradeFields& in, Signals& signals) {
  if (!in.has_more()) return "";
  in.next(1, "the time zone");
  std::string zone = base::ascii_lowercase(in.text(0));
  // A draft of the standard ended it in a letter for standard or daylight time.
  if (zone.size() > 1 && zone.find_last_of("tsd") == zone.size() - 1) zone.pop_back();
  if (!zone.starts_with('-') && !zone.starts_with('+')) zone.insert(0, "+");
  if (!base::parse_zone_offset(zone)) {
    if (zone != "+" && zone != "+x") {
      signals.notices.push_back(
          fmt::format("the time zone '{}' in {} cannot be read; --time-zone gives one",
                      quotable(in.text(0)), signals.file));
    }
    zone.clear();
  }
  if (!in.has_more()) return zone;
  in.next(1, "the state of the clock");
  const std::string quality = base::ascii_lowercase(in.text(0));
  // From 5 on, the error may be over a microsecond: a fiftieth of a degree.
  if (quality.size() == 1 && quality[0] >= '5') {
    signals.notices.push_back(fmt::format(
        "the clock of {} {} (time quality {}), so its angles may not agree with other devices'",
        signals.file, quality == "f" ? "had failed" : "was not locked", in.text(0)));
  }
  if (in.text(1) == "1" || in.text(1) == "2")
    signals.notices.push_back(signals.file +
                              " spans a leap second, so its later times are off by a second");
  return zone;
}

/// The revision sets the order of day and month, but some writers keep to their own.
std::string date_order_of(const base::Stamp& start, bool is_of_1991, Signals& signals) {
  const bool is_possible = !std::isnan(is_of_1991 ? start.month_first : start.value);
  if (start.form != base::Stamp::Form::either_date || is_possible)
    return is_of_1991 ? "mdy" : "dmy";
  signals.notices.push_back(
      fmt::format("the date of {} was read with the {} first, against the standard", signals.file,
                  is_of_1991 ? "day" : "month"));
  return is_of_1991 ? "dmy" : "mdy";
}

}  // namespace

ComtradeSettings read_comtrade_settings(const std::string& file, std::string text,
                                        const ReadOptions& options) {
  ComtradeSettings settings{.signals = {.file = file, .is_of_recorder = true}};
  Signals& signals = settings.signals;
  if (const std::string wide = wide_encoding_of(text); !wide.empty())
    text = Transcoder(file, wide).convert(text);
  if (!is_utf8(text) && options.encoding.empty()) signals.notices = {code_page_notice(file)};
  text = as_utf8(std::move(text), file, options.encoding);
  ComtradeFields in(file, text);
  in.next(1, "the station");
  const bool is_of_1991 = in.text(2).empty() || in.text(2) == "1991";
  read_channels(in, settings);
  in.next(1, "the frequency");
  settings.hertz = in.number(0, 0);
  in.next(1, "the count of rates");
  for (Index left = std::max<Index>(in.count(0, 999), 1); left > 0; --left) {
    in.next(2, "a rate");
    settings.rates.emplace_back(in.number(0), in.count(1, 1e10));
  }
  in.next(2, "the first sample's time");
  const std::string_view whole = in.text(1).substr(0, in.text(1).find('.'));
  const std::string_view fraction = in.text(1).substr(whole.size());
  settings.fraction = base::finite_number(fraction).value_or(0);
  const std::optional<base::Stamp> start =
      base::parse_stamp(fmt::format("{} {}", in.text(0), whole));
  if (!start) in.fail("the first sample's time cannot be read");
  if (fraction.size() > std::string_view(".000000").size()) settings.tick = 1e-9;
  in.next(1, "the trigger's time");
  in.next(1, "the type of data");
  settings.type = base::ascii_lowercase(in.text(0));
  if (settings.type != "ascii" && settings.type != "binary" && settings.type != "binary32" &&
      settings.type != "float32")
    in.fail(fmt::format("'{}' is no type of COMTRADE data", quotable(in.text(0))));
  if (in.has_more()) {
    in.next(1, "the factor of time");
    settings.tick *= in.number(0, 1);
  }
  const StatedTimes stated{.zone = read_clock(in, signals)};
  ReadOptions settled = options;
  if (settled.date_order.empty()) settled.date_order = date_order_of(*start, is_of_1991, signals);
  const std::vector<base::Stamp> stamps{*start};
  Calendar calendar(file, settled, stamps, stated);
  settings.second = calendar.instants(stamps).front();
  std::ranges::copy(calendar.notices(), std::back_inserter(signals.notices));
  return settings;
}

}  // namespace gridid::io
