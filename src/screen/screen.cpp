#include "screen/screen.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "linalg/blas.hpp"
#include "recording/averaged.hpp"
#include "recording/unknown_currents.hpp"
#include "screen/cleaner.hpp"
#include "screen/clocks.hpp"
#include "screen/service.hpp"
#include "screen/wiring.hpp"

namespace gridid::screen {
namespace {

/// Whether a channel that stands still cannot be doing so in truth. A simulated source can, and in
/// exact samples any channel can, if the others bear it out.
bool must_move(const Relations& relations, Index channel) {
  const Index place = relations.place[channel];
  const bool is_source_voltage = place >= relations.loads && place < relations.drivers;
  if (!relations.is_exact() && !is_source_voltage) return true;
  const double limit = 5 * relations.noise;
  if (place >= relations.drivers) return relations.unexplained(place) > limit;
  const Index first = is_source_voltage ? relations.balance : relations.drivers;
  const Index end = is_source_voltage ? relations.channels() : relations.balance;
  Index loose = 0;
  for (Index k = first; k < end; ++k) loose += relations.unexplained(k) > limit ? 1 : 0;
  return loose > (is_source_voltage ? (end - first) / 8 : 0);
}

std::set<Index> moves_within(const Stretch& stretch, const std::vector<Gear>& gears) {
  std::set<Index> samples;
  for (const Gear& gear : gears) {
    for (const auto& [sample, steps] : gear.moves) {
      if (sample > stretch.begin && sample < stretch.end) samples.insert(sample);
    }
  }
  return samples;
}

class Screening {
 public:
  Screening(const Recording& recording, int threads, const Progress& progress,
            const std::optional<std::string>& source_bus, Rest rest)
      : layout_(recording.source().layout()),
        store_(recording.source(), threads, progress),
        cleaner_(store_, source_bus),
        rest_(rest) {
    findings_.notices = layout_.notices;
    for (const recording::Channel& channel : layout_.channels) {
      findings_.channels.push_back({layout_.nodes[channel.node], channel.quantity});
    }
  }

  /// Reads the recording. Returns the buses that have a current column without any value.
  std::vector<std::string> survey() {
    surveyed_ = cleaner_.survey();
    stretch_ = store_.whole();
    std::set<std::string> buses;
    for (Index k = 0; k < channels() && stretch_.size() > 0; ++k) {
      const ChannelFindings& channel = findings_.channels[k];
      if (channel.quantity == Quantity::injection && surveyed_.missing(k) == stretch_.size())
        buses.insert(channel.node.bus);
    }
    return {buses.begin(), buses.end()};
  }

  ScreenedRecording run() && {
    ScreenedRecording screened = compressed(std::move(surveyed_));
    screened.excerpt = store_.excerpt();
    return screened;
  }

 private:
  ScreenedRecording compressed(Cleaned surveyed) {
    require_samples(surveyed);
    std::optional<Cleaned> cleaned = clean(surveyed);
    if (!cleaned || !cleaned->relations) {
      if (surveyed.samples == 0)
        recording::throw_no_complete_row(layout_, surveyed.missing, stretch_.size());
      return unscreened(std::move(surveyed));
    }
    const Texture texture = texture_of(cleaner_.excerpt(), *cleaned->relations, layout_);
    AtRest rest = follow_changes(*cleaned, texture);
    findings_.joined_samples = static_cast<std::size_t>(rest.joined);
    report_changes();
    report_cells(*cleaned);
    const auto [wired, signs] = correct_wiring(*cleaned);
    const bool is_moved = rest.factor.size() > 0;
    if (is_moved && rest.samples < cleaned->samples) {
      findings_.notices.push_back(
          fmt::format("{} samples in which a device's angle leapt or the source's voltage was "
                      "missing were left out",
                      cleaned->samples - rest.samples));
      cleaned->samples = rest.samples;
    }
    recording::CompressedRecording data = recording::from_factor(
        (is_moved ? rest.factor : cleaned->factor) * signs.asDiagonal(), wired, cleaned->samples,
        stretch_.size() - left_out_ - cleaned->samples);
    for (std::size_t k = 0; k < interludes_.size(); ++k)
      findings_.interludes[k].samples =
          recording::by_node(interludes_[k] * signs.asDiagonal(), wired);
    if (is_moved) {
      data.keeps_axes = texture.has_axes;
      data.steady_weight = rest.steady_weight;
      data.lifts = recording::by_node(rest.lifts, wired).voltages.real();
      findings_.responses = recording::by_node(rest.responses * signs.asDiagonal(), wired);
      report_service(std::move(rest));
    }
    return {std::move(data), std::move(findings_)};
  }

  /// Whether the source's current holds far more than the others explain, which jumps too often
  /// for a change of grid, and too little for white noise.
  [[nodiscard]] bool lacks_currents(const Relations& relations, const Steps& steps) const {
    constexpr double kNoisierAtMost = 10;
    // A shunt that came or went jumps far less, with its voltage.
    constexpr double kLeastJump = 0.15;
    const double least = std::max(kNoisierAtMost * relations.noise, 2 * steps.active(steps.noise));
    for (Index k = relations.drivers; k < relations.balance; ++k) {
      const double level = relations.unexplained(k);
      if (level > least && steps.frequent_power > kLeastJump * level) return true;
    }
    return layout_.unmetered.size() > 1;
  }

  /// Taps, banks and drift are taken out of the samples. Any other change ends a stretch.
  AtRest follow_changes(Cleaned& cleaned, const Texture& texture) {
    const bool may_move = cleaned.steadier_part || texture.is_slow;
    if (!may_move && !texture.has_axes) return {};
    std::optional<CleanSamples> samples(cleaner_.samples(stretch_, cleaned, texture));
    Steps steps = may_move ? find_steps(*samples, *cleaned.relations, layout_) : Steps();
    Switchgear found = find_switchgear(steps);
    std::vector<Gear> throughout;
    // Drift and unmeasured loads move the relations too, but never at once.
    const bool wanders = texture.is_slow || lacks_currents(*cleaned.relations, steps);
    if (cleaned.steadier_part && (!wanders || !found.other_changes.empty())) {
      const std::vector<Run> runs =
          found.gears.empty() && !wanders ? steady_runs(cleaned) : runs_among(found, wanders);
      if (findings_.persistence > 1) return {};
      if (runs.size() > 1 && keep_one_arrangement(runs, found.gears, cleaned)) {
        if (!cleaned.relations) return {};
        samples.emplace(cleaner_.samples(stretch_, cleaned, texture));
        steps = find_steps(*samples, *cleaned.relations, layout_);
        throughout = std::exchange(found, find_switchgear(steps)).gears;
      }
    }
    AtRest rest = bring_to_rest(*samples, other_arrangements(*cleaned.relations, texture), steps,
                                found.gears, texture.has_axes, rest_, *cleaned.relations, layout_);
    for (GearFindings& gear : rest.gears) complete_moves(gear, throughout);
    return rest;
  }

  /// The samples that do not obey `relations`, if they are enough to be cleaned. Exact samples gain
  /// nothing from them.
  std::optional<CleanSamples> other_arrangements(const Relations& relations,
                                                 const Texture& texture) {
    if (Index(findings_.interlude_samples) < cleaner_.enough_samples() || relations.is_exact())
      return std::nullopt;
    const Cleaned cleaned = others_->refine(store_.whole(), others_->start(store_.whole()));
    if (!cleaned.relations) return std::nullopt;
    return others_->samples(store_.whole(), cleaned, texture);
  }

  void report_service(AtRest rest) {
    for (Index k = 0; k < channels(); ++k) findings_.channels[k].drift = rest.drift.shares(k);
    if (rest.drift.gain > 0) {
      findings_.notices.push_back(fmt::format(
          "the sensors drift, so changes that take more than {:.0f} samples count for less",
          std::ceil(1 / rest.drift.gain)));
    }
    findings_.gears = std::move(rest.gears);
    std::vector<Index> samples;
    for (const GearFindings& gear : findings_.gears) {
      for (const GearFindings::Move& move : gear.moves)
        samples.push_back(static_cast<Index>(move.sample));
    }
    if (samples.empty()) return;
    const std::vector<double> times = store_.times_of(samples);
    for (auto time = times.begin(); GearFindings & gear : findings_.gears) {
      for (GearFindings::Move& move : gear.moves) move.time = *time++;
    }
  }

  [[nodiscard]] Index channels() const { return std::ssize(layout_.channels); }
  [[nodiscard]] double share(Index count) const {
    return static_cast<double>(count) / static_cast<double>(stretch_.size());
  }
  /// As it is named in the recording.
  [[nodiscard]] std::string name_of(Index channel) const {
    const recording::Channel& own = layout_.channels[channel];
    return layout_.nodes[own.node].name() + (own.quantity == Quantity::voltage ? ".v" : ".i");
  }

  void mark(Index channel, std::string_view problem) {
    std::string& all = findings_.channels[channel].problem;
    all += fmt::format("{}{}", all.empty() ? "" : " ", problem);
  }

  void notice(std::string_view text, const std::vector<std::string>& names) {
    if (!names.empty())
      findings_.notices.push_back(fmt::format("{}: {}", text, base::name_some(names)));
  }

  void require_samples(const Cleaned& surveyed) const {
    if (surveyed.missing.maxCoeff() == stretch_.size()) {
      recording::throw_no_complete_row(layout_, surveyed.missing, stretch_.size());
    }
  }

  ScreenedRecording unscreened(Cleaned surveyed) {
    for (Index k = 0; k < channels(); ++k)
      findings_.channels[k].missing = share(surveyed.missing(k));
    if (findings_.faults.empty()) {
      findings_.notices.push_back(
          fmt::format("not checked for spikes, wiring faults or a change of grid, which takes {} "
                      "samples of a live grid",
                      cleaner_.enough_samples()));
    }
    return {recording::from_factor(surveyed.factor, layout_, surveyed.samples,
                                   stretch_.size() - surveyed.samples),
            std::move(findings_)};
  }

  /// The whole recording, repaired. Empty if that cannot be done.
  std::optional<Cleaned> clean(Cleaned& surveyed) {
    if (stretch_.size() < cleaner_.enough_samples()) return std::nullopt;
    const bool is_plain =
        surveyed.relations && surveyed.wild == 0 && surveyed.samples >= cleaner_.enough_samples();
    Cleaned started = is_plain ? surveyed : cleaner_.start(stretch_);
    if (!started.relations) return std::nullopt;
    bool is_treated = treat_frozen(surveyed, *started.relations);
    if (!findings_.faults.empty()) return std::nullopt;
    if (is_treated) started = cleaner_.start(stretch_);
    if (!started.relations) return std::nullopt;
    is_treated |= correct_clocks(started);
    if (is_plain && !is_treated && surveyed.samples == stretch_.size() &&
        cleaner_.glance(started)) {
      started.frozen.setZero();
      return started;
    }
    return cleaner_.refine(stretch_, std::move(started));
  }

  /// Returns whether any channel was frozen.
  bool treat_frozen(const Cleaned& surveyed, const Relations& relations) {
    // If most channels stand still together, the samples were repeated and no sensor is at fault.
    const bool is_shared =
        2 * (2 * surveyed.frozen > surveyed.frozen.maxCoeff()).count() > channels();
    bool has_frozen = false;
    for (Index k = 0; k < channels(); ++k) {
      Treatment& treatment = cleaner_.treatment(k);
      treatment.thaw = surveyed.frozen(k) > 0 && !is_shared && must_move(relations, k);
      const Index frozen = treatment.thaw ? surveyed.frozen(k) : 0;
      treatment.needed = share(surveyed.missing(k) + frozen) > 0.5;
      has_frozen |= treatment.thaw;
      if (share(frozen) <= 0.5) continue;
      mark(k, "faulty");
      findings_.faults.push_back(fmt::format(
          "{} is frozen: it repeats its last value in {:.0f}% of the samples; repair the sensor, "
          "or choose a time in which it worked",
          name_of(k), 100 * share(frozen)));
    }
    return has_frozen;
  }

  /// Moves each suspect by a sample, and leaves it there if the relations become much tighter.
  bool correct_clocks(Cleaned& started) {
    constexpr int kMostFailures = 4;
    const double least_fall = std::log(2.0);
    int failures = 0;
    std::set<std::string> corrected;
    for (const ClockError& lead : suspect_clocks(cleaner_.excerpt(), *started.relations, layout_)) {
      if (failures == kMostFailures) break;
      if (corrected.contains(lead.bus)) continue;
      std::vector<Index> device;
      for (Index k = 0; k < channels(); ++k) {
        if (findings_.channels[k].node.bus == lead.bus) device.push_back(k);
      }
      for (const Index k : device) cleaner_.treatment(k).lateness = lead.lateness;
      Cleaned moved = cleaner_.start(stretch_);
      if (!moved.relations ||
          moved.relations->log_volume() > started.relations->log_volume() - least_fall) {
        for (const Index k : device) cleaner_.treatment(k).lateness = 0;
        ++failures;
        continue;
      }
      started = std::move(moved);
      corrected.insert(lead.bus);
      for (const Index k : device) mark(k, "clock");
      findings_.notices.push_back(fmt::format(
          "the clock of {} is a sample off: its readings came one sample {}, and were moved",
          lead.bus, lead.lateness > 0 ? "late" : "early"));
    }
    return !corrected.empty();
  }

  [[nodiscard]] Cleaned cleaned_part(const Stretch& part) const {
    return cleaner_.refine(part, cleaner_.start(part));
  }

  /// Follows the leads down to a part that has one grid, and holds all of `stretch` against it.
  [[nodiscard]] std::vector<Run> split(const Stretch& stretch, std::optional<Stretch> lead) const {
    std::optional<Relations> steady;
    while (lead) {
      Cleaned part = cleaned_part(*lead);
      if (!part.relations) break;
      steady = std::move(part.relations);
      lead = part.steadier_part;
    }
    return steady ? cleaner_.runs_of(stretch, *steady) : std::vector<Run>{{stretch}};
  }

  static auto longest_of(auto& runs) {
    return std::ranges::max_element(runs, {}, [](const Run& run) { return run.stretch.size(); });
  }

  /// Splits the stretch until its longest run has one grid. Empty if it only drifts.
  std::vector<Run> steady_runs(const Cleaned& cleaned) {
    std::vector<Run> runs = split(stretch_, cleaned.steadier_part);
    while (runs.size() > 1) {
      const auto longest = longest_of(runs);
      const Stretch stretch = longest->stretch;
      if (take_for_drift(*cleaned.relations, runs.size(), share(stretch.size()), findings_))
        return {};
      const std::vector<Run> parts = split(stretch, cleaned_part(stretch).steadier_part);
      if (parts.size() == 1) break;
      runs.insert(runs.erase(longest), parts.begin(), parts.end());
    }
    return runs;
  }

  /// Cut at the jumps that are no gear's, and at smaller changes where the gears rest for long.
  [[nodiscard]] std::vector<Run> runs_among(const Switchgear& found, bool wanders) const {
    constexpr double kLongRest = 0.25;
    std::set<Index> cuts(found.other_changes.begin(), found.other_changes.end());
    std::set<Index> moves = moves_within(stretch_, found.gears);
    moves.insert(cuts.begin(), cuts.end());
    for (const auto& [rest, fits] : cut_at(stretch_, moves)) {
      if (wanders || share(rest.size()) < kLongRest) continue;
      for (const Run& run : split(rest, cleaned_part(rest).steadier_part)) {
        if (run.stretch.begin > rest.begin) cuts.insert(run.stretch.begin);
      }
    }
    return cut_at(stretch_, cuts);
  }

  /// Keeps the longest run, and all that obey its relations. Returns whether any other is left.
  bool keep_one_arrangement(std::vector<Run> runs, const std::vector<Gear>& gears,
                            Cleaned& cleaned) {
    const Stretch longest = longest_of(runs)->stretch;
    Cleaned part = cleaned_part(longest);
    const std::vector<Run> judged =
        part.relations ? cleaner_.runs_of(stretch_, *part.relations) : std::vector<Run>();
    for (Run& run : runs) run.fits = run.stretch == longest || fits_throughout(run.stretch, judged);
    if (std::ranges::all_of(runs, &Run::fits)) return false;
    // Noisy angles can hide another arrangement. What was switched must be switched back.
    for (Run& run : runs) run.fits = run.fits && (&run - &*longest_of(runs)) % 2 == 0;
    runs_ = runs;
    for (const auto& [stretch, fits] : runs)
      findings_.interlude_samples += fits ? 0 : static_cast<std::size_t>(stretch.size());
    keep_interludes(runs, gears);
    others_.emplace(cleaner_);
    stretch_ = longest;
    for (const auto& [stretch, fits] : runs) {
      if (!fits) continue;
      stretch_ = {std::min(stretch_.begin, stretch.begin), std::max(stretch_.end, stretch.end)};
      others_->leave_out(stretch);
    }
    for (const auto& [stretch, fits] : runs) {
      if (fits || stretch.begin < stretch_.begin || stretch.end > stretch_.end) continue;
      cleaner_.leave_out(stretch);
      left_out_ += stretch.size();
    }
    cleaned = stretch_ == longest ? std::move(part) : cleaned_part(stretch_);
    if (cleaned.samples == 0)
      recording::throw_no_complete_row(layout_, cleaned.missing, stretch_.size());
    return true;
  }

  /// Their samples are by channel, until the wiring is known.
  void keep_interludes(const std::vector<Run>& runs, const std::vector<Gear>& gears) {
    // Enough to tell what has switched, and bounds on the work.
    constexpr Index kSamples = 64;
    constexpr std::size_t kMost = 64;
    std::vector<Index> firsts;
    firsts.reserve(runs.size() + 1);
    for (const Run& run : runs) firsts.push_back(run.stretch.begin);
    firsts.push_back(0);
    const std::vector<double> times = store_.times_of(firsts);
    const auto moment = [&](std::size_t k) {
      return Interlude::Moment{static_cast<std::size_t>(firsts[k]), times[k]};
    };
    for (std::size_t k = 0; k < runs.size(); ++k) {
      const auto& [stretch, fits] = runs[k];
      if (fits || interludes_.size() == kMost) continue;
      const std::vector<Run> rests = cut_at(stretch, moves_within(stretch, gears));
      Stretch start = longest_of(rests)->stretch;
      start.end = std::min(start.end, start.begin + kSamples);
      Matrix& values = interludes_.emplace_back(start.size(), channels());
      store_.replay(start, [&](std::size_t, Index first, const recording::SampleBlock& block) {
        for (Index t = std::max(first, start.begin);
             t < std::min(first + block.values.rows(), start.end); ++t)
          values.row(t - start.begin) = block.values.row(t - first);
      });
      findings_.interludes.push_back({moment(k), moment(k + 1)});
    }
  }

  [[nodiscard]] std::vector<std::string> describe(const std::vector<Index>& samples) const {
    const std::vector<double> times = store_.times_of(samples);
    std::vector<std::string> texts;
    for (std::size_t k = 0; k < samples.size(); ++k) {
      texts.push_back(fmt::format("sample {}", samples[k]));
      if (std::isfinite(times[k]))
        texts.back() += fmt::format(" ({})", base::format_timestamp(times[k]));
    }
    return texts;
  }

  void report_changes() {
    if (runs_.empty()) return;
    std::vector<Index> cuts;
    std::vector<std::string> kept;
    std::vector<std::string> others;
    for (const auto& [stretch, fits] : runs_) {
      if (stretch.begin > 0) cuts.push_back(stretch.begin);
      (fits ? kept : others).push_back(fmt::format("{} to {}", stretch.begin, stretch.end - 1));
    }
    findings_.notices.push_back(fmt::format(
        "the grid changed at {}: the model is that of samples {}, and {} {}; --from and --to "
        "choose another",
        base::name_some(describe(cuts)), base::name_some(kept), base::name_some(others),
        findings_.joined_samples > 0 ? "add what they have in common with those" : "are left out"));
  }

  void report_cells(const Cleaned& cleaned) {
    std::vector<Index> order(channels());
    for (Index k = 0; k < channels(); ++k) {
      order[k] = k;
      ChannelFindings& found = findings_.channels[k];
      found.missing = share(cleaned.missing(k) + cleaned.frozen(k));
      found.filled =
          static_cast<double>(cleaned.filled(k)) / static_cast<double>(cleaned.samples + 1);
      found.spikes = cleaned.spikes(k);
      if (cleaned.frozen(k) > 0) mark(k, "frozen");
    }
    const auto worst = [&](const recording::Counts& counts, bool as_share) {
      std::ranges::stable_sort(order, std::greater{}, [&](Index k) { return counts(k); });
      std::vector<std::string> names;
      for (const Index k : order) {
        if (counts(k) == 0) break;
        names.push_back(as_share ? fmt::format("{} ({:.3g}%)", name_of(k), 100 * share(counts(k)))
                                 : fmt::format("{} ({})", name_of(k), counts(k)));
      }
      return names;
    };
    const bool is_filled = (cleaned.filled > 0).any();
    notice(is_filled ? "readings are missing, and were filled in from the other channels"
                     : "readings are missing",
           worst(cleaned.missing, true));
    notice("frozen readings were taken as missing", worst(cleaned.frozen, true));
    notice("spikes were taken as missing", worst(cleaned.spikes, false));
    std::vector<std::string> needed;
    for (Index k = 0; k < channels(); ++k) {
      if (cleaner_.treatment(k).needed) needed.push_back(name_of(k));
    }
    notice("missing most of the time, so only samples that have them are used", needed);
    if (cleaned.outages > 0) {
      findings_.notices.push_back(
          fmt::format("the grid was dead in {} samples, which were left out", cleaned.outages));
    }
    if (cleaned.outliers > 0) {
      findings_.notices.push_back(fmt::format(
          "{} samples contradict the rest in many channels, and were left out; the first is {}",
          cleaned.outliers, describe({cleaned.first_outlier}).front()));
    }
  }

  struct Wired {
    recording::SampleLayout layout;  ///< with each channel at the node that it measures
    Eigen::VectorXd signs;
  };

  Wired correct_wiring(const Cleaned& cleaned) {
    Wired wired{layout_, Eigen::VectorXd::Ones(channels())};
    if (!cleaned.relations) return wired;
    if (!layout_.unmetered.empty()) {
      findings_.notices.emplace_back("not checked for wiring faults, which takes every current");
      return wired;
    }
    const Wiring wiring = check_wiring(*cleaned.relations, layout_);
    findings_.faults = wiring.faults;
    std::vector<std::string> swapped;
    std::vector<std::string> reversed;
    for (Index k = 0; k < channels(); ++k) {
      const Connection& connection = wiring.connections[k];
      findings_.channels[k].is_checked = connection.is_checked;
      if (connection.is_faulty) mark(k, "faulty");
      if (!wiring.faults.empty()) continue;
      if (connection.node != layout_.channels[k].node) {
        wired.layout.channels[k].node = connection.node;
        findings_.channels[k].node = layout_.nodes[connection.node];
        swapped.push_back(
            fmt::format("{} is phase {}", name_of(k), layout_.nodes[connection.node].phase));
        mark(k, "swapped");
      }
      if (connection.is_reversed) {
        wired.signs(k) = -1;
        reversed.push_back(name_of(k));
        mark(k, "reversed");
      }
    }
    notice("phases are swapped, and were put right", swapped);
    notice("a current transformer is reversed, and its sign was put right", reversed);
    return wired;
  }

  const recording::SampleLayout& layout_;
  BlockStore store_;
  Cleaner cleaner_;
  std::optional<Cleaner> others_;  ///< of the runs that do not fit
  std::vector<Run> runs_;          ///< empty if the grid has one arrangement
  Rest rest_;
  Cleaned surveyed_;
  Stretch stretch_;     ///< the one in use
  Index left_out_ = 0;  ///< of its samples, as the grid was another
  std::vector<Matrix> interludes_;
  Findings findings_;
};

ScreenedRecording screen_whole(const Recording& recording, int threads, const Progress& progress,
                               const std::optional<std::string>& source_bus, Rest rest) {
  std::optional<Screening> screening(std::in_place, recording, threads, progress, source_bus, rest);
  const std::vector<std::string> unknown = screening->survey();
  if (unknown.empty()) return std::move(*screening).run();
  screening.reset();
  return screen_whole(Recording(recording::with_unknown_currents(recording.source(), unknown)),
                      threads, progress, source_bus, rest);
}

}  // namespace

ScreenedRecording inspect(const Recording& recording, int threads, const Progress& progress,
                          const std::optional<std::string>& source_bus, Rest rest) {
  const linalg::SerialBlas serial;
  const Index run = recording::run_length(recording.source());
  if (run == 1) return screen_whole(recording, threads, progress, source_bus, rest);
  ScreenedRecording screened = screen_whole(Recording(recording::averaged(recording.source(), run)),
                                            threads, progress, source_bus, rest);
  screened.findings.notices.push_back(
      fmt::format("with so many channels, every {} samples were averaged, and count as one", run));
  for (Index& number : screened.excerpt.numbers) number *= run;
  for (Interlude& interlude : screened.findings.interludes) {
    interlude.first.sample *= run;
    interlude.after.sample *= run;
  }
  for (GearFindings& gear : screened.findings.gears) {
    for (GearFindings::Move& move : gear.moves) move.sample *= run;
  }
  return screened;
}

ScreenedRecording screen(const Recording& recording, int threads, const Progress& progress,
                         const std::optional<std::string>& source_bus, Rest rest) {
  ScreenedRecording screened = inspect(recording, threads, progress, source_bus, rest);
  const std::vector<std::string>& faults = screened.findings.faults;
  if (faults.empty()) return screened;
  std::vector<std::string> others;
  for (const ChannelFindings& channel : screened.findings.channels) {
    if (channel.problem.ends_with("faulty")) others.push_back(channel.node.name());
  }
  throw UnidentifiableError(fmt::format(
      "{}: {}{}", recording.name(), faults.front(),
      faults.size() > 1 ? fmt::format(" (faults at {})", base::name_some(others)) : ""));
}

}  // namespace gridid::screen
