#include "track/watcher.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "estimate/residuals.hpp"

namespace gridid::track {
namespace {

/// After so many samples, the model is checked as a whole.
constexpr std::size_t kFirstReview = 16;
/// So long a place that is certain waits for its values to be determined too.
constexpr std::size_t kPatience = 4;
/// A bad reading that lasts so long is no spike.
constexpr std::size_t kLasting = 3;
/// From so many samples on, the values of the latest change are no longer refined.
constexpr std::size_t kMostRefined = 128;

// In the multiplications that a fit counts. One search cannot hold up the stream for long, nor can
// many searches for something that no hypothesis explains.
constexpr double kEffortPerSample = 1e7;
constexpr double kMostLiveEffort = 1.5e8;

bool is_settled(const Finding& finding, std::size_t samples) {
  return finding.fits && !finding.close_rival &&
         std::cmp_greater_equal(samples, finding.least_samples) &&
         (finding.full_rank || samples >= kPatience);
}

/// Whether a change of the grid is the better reading of what bad sensors would explain too. At the
/// end of a line, any change can be put down to its sensors.
bool outweighs(const Finding& finding, const Blame& blame, std::size_t samples) {
  if (!finding.fits || std::cmp_less(samples, finding.least_samples)) return false;
  return std::ranges::all_of(finding.fit.hypotheses, [&](const Hypothesis& hypothesis) {
    const Form& form = *hypothesis.form;
    if (form.surprise <= kKnownDevice) return true;
    if (form.change.kind == ChangeKind::fault) return !blame.rules_out_shunt;
    return form.surprise == kUsual &&
           (form.change.action != ChangeAction::changed || form.change.kind == ChangeKind::tap);
  });
}

std::optional<double> confidence_in(const Finding& finding, const Grid& base) {
  if (!finding.margin) return std::nullopt;
  double confidence = 1 / (1 + std::exp(-*finding.margin));
  for (const Hypothesis& hypothesis : finding.fit.hypotheses) {
    const KnownBranch* known = base.branch_at(hypothesis.form->site);
    if (known == nullptr) known = base.opened_at(hypothesis.form->site);
    if (known != nullptr && !hypothesis.form->fills_gap) {
      confidence *= known->branch.confidence.value_or(1);
    }
  }
  return confidence;
}

Event sensor_event(const Blame& blame, const Model& model) {
  return {.state = EventState::sensor,
          .channels = blame.channels.names(model.nodes),
          .problem = blame.problem};
}

}  // namespace

Watcher::Watcher(Model model, Model original, Mask hidden, EventHandler on_event,
                 MonitorOptions options)
    : options_(std::move(options)),
      on_event_(std::move(on_event)),
      given_(std::move(model)),
      original_(std::move(original)),
      hidden_(std::move(hidden)),
      gaps_(given_.nodes),
      detector_(given_, options_.false_alarm_rate) {}

void Watcher::feed(double time, const Eigen::VectorXcd& voltages,
                   const Eigen::VectorXcd& currents) {
  Sample sample =
      gaps_.read(summary_.samples++, time, hidden_.select(0, voltages), hidden_.select(0, currents),
                 [this](const Event& event) { report(event); });
  if ((sample.missing.voltage || hidden_).all() || sample.values.voltages.isZero(0)) return;
  detector_.calibrate(sample);
  if (!grid_) {
    grid_.emplace(with_source(given_, sample.values), hidden_);
    grid_->remember_branches_of(Grid(with_source(std::move(original_), sample.values), hidden_));
  }
  if (!hidden_voltages_) hidden_voltages_.emplace(*grid_);
  hidden_voltages_->fill(sample.values);
  detector_.turn_back(*grid_, sample);
  effort_ = std::min(std::max(effort_, 0.0) + kEffortPerSample, kMostLiveEffort);
  take(sample);
}

void Watcher::finish() {
  if (pending_.empty() && !is_reviewed_ && detector_.latest().size() >= kPatience) review_start();
  if (!pending_.empty()) {
    close({.state = EventState::unexplained, .message = "the samples end before it is located"});
  }
}

MonitorSummary Watcher::summary() const {
  MonitorSummary summary = summary_;
  summary.noise = grid_ ? detector_.noise_level() : 0;
  summary.turning_point_z = detector_.whiteness().score();
  if (summary.turning_point_z) summary.white = std::abs(*summary.turning_point_z) < 3;
  return summary;
}

std::optional<double> Watcher::voltage_error() const {
  const SampleRun& run = pending_.empty() ? detector_.latest() : pending_;
  if (run.empty() || run.back().number + 1 != summary_.samples || run.back().missing.count() > 0)
    return std::nullopt;
  const Window& sample = run.back().values;
  const double error =
      estimate::voltage_errors(model(), sample.voltages, sample.currents, {}, hidden_)(0);
  return std::isfinite(error) ? std::optional(error) : std::nullopt;
}

void Watcher::take(const Sample& sample) {
  if (!pending_.empty() && detector_.fits(*grid_, sample)) settle_ended(pending_.size());
  if (pending_.empty()) return watch(sample);
  pending_.push_back(sample);
  examine(std::cmp_greater_equal(pending_.size(), options_.samples));
}

void Watcher::watch(const Sample& sample) {
  if (detector_.fits(*grid_, sample)) return accept(sample);
  // Values that are well determined have their errors in the noise.
  const bool is_open =
      latest_ && !(latest_->fit.full_rank && latest_->samples.size() >= kFirstReview);
  if (is_open && refine_with(sample)) return;
  pending_ = {sample};
  report({.sample = sample.number, .time = sample.time});
  examine(false);
}

void Watcher::accept(const Sample& sample) {
  if (const std::optional<Blind> restored = detector_.learn_from(*grid_, sample)) {
    report({.state = EventState::restored,
            .sample = sample.number,
            .time = sample.time,
            .channels = restored->names(given_.nodes)});
  }
  if (!is_reviewed_ && detector_.latest().size() >= kFirstReview) return review_start();
  if (!latest_ || latest_->samples.size() >= kMostRefined) return;
  if (!std::has_single_bit(latest_->samples.size() + 1) || !refine_with(sample)) {
    latest_->samples.push_back(sample);
  }
}

void Watcher::review_start() {
  is_reviewed_ = true;
  effort_ = kMostLiveEffort;
  const Start start = detector_.review(*grid_);
  const Sample& first = detector_.latest().front();
  if (start.gain_spread > 0) {
    latest_.reset();
    report({.state = EventState::notice,
            .sample = first.number,
            .time = first.time,
            .message = fmt::format("the voltages are steadily off by about {:.2g}%, which is taken "
                                   "for errors of the instrument transformers and corrected",
                                   100 * start.gain_spread)});
  }
  if (!start.is_biased && start.misfits.empty()) return;
  pending_ = detector_.latest();
  report({.sample = first.number, .time = first.time});
  const std::string advice = "the model does not fit from the start: correct it with gridid update";
  if (!start.is_biased) return examine(true, advice);
  close({.state = EventState::unexplained,
         .message = advice + "; until then only large events are seen"});
}

/// Whether other values of the latest change explain this sample along with those before it.
bool Watcher::refine_with(const Sample& sample) {
  if (!latest_) return false;
  SampleRun samples = latest_->samples;
  samples.push_back(sample);
  const Stretch all(samples, 0, samples.size(), detector_.ignored());
  Finding finding =
      Locator(latest_->before, detector_.noise_in(all), all, effort_).by_refit(latest_->fit);
  if (!finding.fits) return false;
  Grid refined = finding.outcome(latest_->before).grid;
  if (!detector_.would_fit(refined, sample)) return false;
  grid_ = std::move(refined);
  detector_.retune();
  ++refinements_;
  if (samples.size() > 2 * kMostRefined) samples.pop_front();
  latest_->fit = std::move(finding.fit);
  latest_->samples = std::move(samples);
  return true;
}

Stretch Watcher::stretch(std::size_t first, std::size_t end) const {
  return {pending_, first, end, detector_.ignored()};
}

Locator Watcher::locator(std::size_t first, std::size_t end) const {
  const Stretch some = stretch(first, end);
  return {*grid_, detector_.noise_in(some), some, effort_};
}

Watcher::Diagnosis Watcher::diagnose(std::size_t first, std::size_t end) const {
  Locator search = locator(first, end);
  std::optional<Blame> blame = search.by_sensors(detector_.habits());
  if (!blame || !blame->is_plausible) return {std::nullopt, search.by_hypotheses(fitted_)};
  Finding finding = search.by_one_hypothesis();
  if (!outweighs(finding, *blame, end - first)) return {std::move(blame), {}};
  // A sensor can read zero once, so a branch that only opened has to stay so. No bad sample lifts
  // all that lies beyond a regulator, which may move again at once.
  const Form& form = *finding.fit.hypotheses.front().form;
  const bool is_own_tap = form.change.kind == ChangeKind::tap && form.surprise <= kKnownDevice;
  if (form.surprise != kReversal && !is_own_tap)
    finding.least_samples = std::max(finding.least_samples, 2);
  return {std::nullopt, std::move(finding)};
}

void Watcher::examine(bool is_last, const std::string& advice) {
  const std::size_t samples = pending_.size();
  if (options_.method == MonitorMethod::sparse) {
    if (is_last) settle_as_in_paper();
    return;
  }
  // One more sample adds little to many.
  if (!is_last && samples > 6 && samples % (std::bit_floor(samples) / 2) != 0) return;
  auto [blame, finding] = diagnose(0, samples);
  if (blame) {
    if (samples < kLasting && !is_last) return;
    detector_.ignore(blame->channels);
    return close(sensor_event(*blame, given_));
  }
  if (is_settled(finding, samples) || (finding.fits && is_last))
    return conclude(std::move(finding));
  if (finding.fits) {
    fitted_ = std::move(finding);
    fitted_samples_ = samples;
  } else if (fitted_.fits && locator(fitted_samples_, samples).is_one_switching()) {
    settle_ended(fitted_samples_);
  } else if (!((fitted_.fits || is_last) && split_at_second_event()) && is_last) {
    fall_back(advice);
  }
}

/// Settles the first so many pending samples, after which the grid was not the same any more.
void Watcher::settle_ended(std::size_t samples) {
  const SampleRun later(pending_.begin() + static_cast<std::ptrdiff_t>(samples), pending_.end());
  pending_.erase(pending_.begin() + static_cast<std::ptrdiff_t>(samples), pending_.end());
  Diagnosis found;
  if (options_.method == MonitorMethod::automatic) found = diagnose(0, samples);
  if (found.blame) {
    if (found.blame->problem == SensorProblem::wrong) found.blame->problem = SensorProblem::spike;
    close(sensor_event(*found.blame, given_));
  } else if (found.finding.fits && !found.finding.close_rival) {
    conclude(std::move(found.finding));
  } else {
    Event event{.state = EventState::unexplained, .message = "it passed before it was located"};
    if (found.finding.fits) {
      const Grid& base = found.finding.base(*grid_);
      event.candidates = {outcome_of(base, found.finding.fit).changes,
                          outcome_of(base, *found.finding.close_rival).changes};
    }
    close(std::move(event));
  }
  for (const Sample& sample : later) take(sample);
}

/// If the grid changed again meanwhile, no one change fits all samples, but one fits the last.
bool Watcher::split_at_second_event() {
  const std::size_t end = pending_.size();
  if (end <= kPatience) return false;
  const auto fits_from = [&](std::size_t first) {
    return locator(first, end).by_hypotheses().fits;
  };
  std::size_t fitting = end - kPatience;
  if (!is_settled(locator(fitting, end).by_hypotheses(), kPatience)) return false;
  for (std::size_t failing = 0; fitting - failing > 1;) {
    const std::size_t middle = (failing + fitting) / 2;
    (fits_from(middle) ? fitting : failing) = middle;
  }
  // A few samples of anything can be fitted, so that alone is no sign of a second event.
  if (2 * fitting > end && !locator(0, fitting).by_hypotheses().fits) return false;
  settle_ended(fitting);
  return true;
}

void Watcher::fall_back(const std::string& advice) {
  if (pending_.size() >= kPatience) {
    const Finding finding = locator(0, pending_.size()).by_refitted_sparse_change();
    if (finding.fits && finding.full_rank) {
      Outcome outcome = finding.outcome(*grid_);
      // An opened branch has a hypothesis of its own, and that did not fit.
      for (Change& change : outcome.changes) {
        if (change.action == ChangeAction::opened) change.action = ChangeAction::changed;
      }
      Event event{.state = EventState::located, .changes = outcome.changes, .full_rank = true};
      if (!event.changes.empty()) return adopt(std::move(outcome), std::move(event));
    }
  }
  close({.state = EventState::unexplained,
         .message = (advice.empty() ? "no change of the grid fits it" : advice) + look_past()});
}

void Watcher::settle_as_in_paper() {
  const Finding finding = locator(0, pending_.size()).by_sparse_change(options_.lambda);
  Event event{.state = EventState::unexplained,
              .message = finding.fits ? "the samples do not determine the lasso's entries"
                                      : "the lasso's entries do not fit",
              .admittance_change = finding.sparse_change};
  if (finding.sparse_change.size() > 0) {
    Outcome outcome = finding.outcome(*grid_);
    if (finding.fits && finding.full_rank && detector_.would_fit(outcome.grid, pending_.back())) {
      event = {.state = EventState::located, .changes = outcome.changes, .full_rank = true};
      return adopt(std::move(outcome), std::move(event));
    }
    event.candidates = {outcome.changes};
  }
  event.message += look_past();
  close(std::move(event));
}

/// Keeps the rest of the grid watched. Returns how, as the end of a sentence.
std::string Watcher::look_past() {
  const BusSet suspects = locator(0, pending_.size()).suspects();
  Blind currents(std::ssize(given_.nodes));
  currents.current(grid_->nodes_of(suspects)) = true;
  detector_.ignore(currents);
  if (!suspects.empty() && detector_.fits(*grid_, pending_.back())) {
    return fmt::format("; the currents at {} are ignored until they fit again",
                       grid_->names_of(suspects));
  }
  detector_.resign_to(*grid_, stretch(0, pending_.size()));
  return "; from now on it counts as noise";
}

/// Carries on with the changed grid, also if the place is in doubt and is not reported as located.
void Watcher::conclude(Finding finding) {
  const Grid& base = finding.base(*grid_);
  Outcome outcome = finding.outcome(*grid_);
  Event event{.state = EventState::unexplained,
              .confidence = confidence_in(finding, base),
              .margin = finding.margin,
              .full_rank = finding.full_rank,
              .candidates = {outcome.changes}};
  for (const Hypothesis& hypothesis : finding.fit.hypotheses) {
    const Site site = hypothesis.form->site;
    if (assumed_.erase(site) > 0) event.message = "it concerns a change that was only assumed";
    if (finding.close_rival) assumed_.insert(site);
  }
  if (finding.close_rival) {
    event.message = "the samples do not single out one change: the first candidate is assumed";
    event.candidates.push_back(outcome_of(base, *finding.close_rival).changes);
  } else if (event.message.empty()) {
    event.state = EventState::located;
    event.changes = std::exchange(event.candidates, {}).front();
    if (finding.rehung) event.message = finding.rehung->remark;
  }
  const bool has_values = std::ranges::any_of(
      finding.fit.hypotheses, [](const Hypothesis& one) { return one.values.size() > 0; });
  Latest latest{finding.rehung ? std::move(finding.rehung->grid) : std::move(*grid_),
                std::move(finding.fit), pending_};
  adopt(std::move(outcome), std::move(event));
  if (has_values) latest_ = std::move(latest);
}

void Watcher::adopt(Outcome outcome, Event event) {
  grid_ = std::move(outcome.grid);
  hidden_voltages_.reset();
  detector_.forget_grid();
  latest_.reset();
  event.model = grid_->model();
  event.admittance_change = outcome.admittance_change;
  close(std::move(event));
}

void Watcher::close(Event event) {
  event.sample = pending_.front().number;
  event.time = pending_.front().time;
  pending_.clear();
  fitted_.fits = false;
  report(std::move(event));
}

void Watcher::report(Event event) {
  event.samples_used = summary_.samples - event.sample;
  if (event.state == EventState::located) ++summary_.located;
  if (event.state == EventState::unexplained) ++summary_.unexplained;
  if (event.state == EventState::sensor) ++summary_.sensor_problems;
  on_event_(event);
}

}  // namespace gridid::track
