#include "gridid/monitor.hpp"

#include <fmt/format.h>

#include <bit>
#include <cmath>
#include <deque>
#include <set>
#include <utility>

#include "gridid/error.hpp"
#include "recording/sample_source.hpp"
#include "solvers/blas.hpp"
#include "track/alignment.hpp"
#include "track/detector.hpp"
#include "track/locate.hpp"

namespace gridid {
namespace {

/// After so many samples, the model is checked as a whole.
constexpr std::size_t kFirstCheck = 16;
/// So long a place that is certain waits for its values to be determined too.
constexpr std::size_t kPatience = 4;
/// From so many samples on, the values of the latest change are no longer refined.
constexpr std::size_t kMostRefined = 128;

/// Marks what is missing, and keeps the last value in its place.
Blind::Mask hold_over_gaps(const Eigen::VectorXcd& values, Matrix& held) {
  Blind::Mask missing = !values.array().isFinite();
  held.col(0) = missing.select(held.col(0), values);
  return missing;
}

}  // namespace

class Monitor::State {
 public:
  State(Model model, EventHandler on_event, const MonitorOptions& options)
      : options_(options),
        on_event_(std::move(on_event)),
        given_(std::move(model)),
        detector_(std::ssize(given_.nodes)),
        held_{Matrix::Zero(std::ssize(given_.nodes), 1), Matrix::Zero(std::ssize(given_.nodes), 1),
              1} {}

  void feed(double time, const Eigen::VectorXcd& voltages, const Eigen::VectorXcd& currents) {
    const Eigen::Index size = held_.voltages.rows();
    if (voltages.size() != size || currents.size() != size) {
      throw InputError(
          fmt::format("a sample must have a voltage and a current for each of the "
                      "model's {} nodes",
                      size));
    }
    Blind missing(size);
    missing.voltage = hold_over_gaps(voltages, held_.voltages);
    missing.current = hold_over_gaps(currents, held_.currents);
    const Sample sample{summary_.samples++, time, held_, missing};
    if (missing.voltage.all() || held_.voltages.isZero(0)) return;
    if (!grid_) {
      grid_.emplace(with_source(given_, held_));
      first_ = sample;
    }
    if (pending_.empty()) {
      watch(sample);
    } else {
      follow(sample);
    }
  }

  void finish() {
    if (first_) check_first_samples();
    if (!pending_.empty()) leave_unexplained("the samples end before it can be located");
  }

  [[nodiscard]] const Model& model() const { return grid_ ? grid_->model() : given_; }

  [[nodiscard]] MonitorSummary summary() const {
    MonitorSummary summary = summary_;
    summary.noise = grid_ ? detector_.noise().level() : 0;
    summary.turning_point_z = detector_.whiteness().score();
    if (summary.turning_point_z) summary.white = std::abs(*summary.turning_point_z) < 3;
    return summary;
  }

 private:
  /// The latest change, whose values later samples go on to refine.
  struct Latest {
    Grid before;
    Fit fit;
    std::deque<Sample> samples;
  };

  void watch(const Sample& sample) {
    if (detector_.fits(*grid_, sample)) {
      accept(sample);
    } else if (!refine_with(sample)) {
      first_.reset();
      pending_ = {sample};
      report({});
      examine();
    }
  }

  void accept(const Sample& sample) {
    detector_.learn_from(*grid_, sample);
    if (first_ && sample.number + 1 >= first_->number + kFirstCheck) check_first_samples();
    if (!latest_ || latest_->samples.size() >= kMostRefined) return;
    if (!std::has_single_bit(latest_->samples.size() + 1) || !refine_with(sample)) {
      latest_->samples.push_back(sample);
    }
  }

  /// A model that is wrong from the start raises no alarm by itself: its error passes for noise.
  void check_first_samples() {
    if (detector_.sees_bias(*grid_)) {
      pending_ = {*first_};
      report({});
      leave_unexplained(
          "the model does not fit from the start, so only large events will be seen: correct it "
          "with gridid update");
    }
    first_.reset();
  }

  /// Whether other values of the latest change explain this sample along with those before it.
  bool refine_with(const Sample& sample) {
    if (!latest_) return false;
    std::deque<Sample> samples = latest_->samples;
    samples.push_back(sample);
    const Stretch stretch(samples, 0, detector_.distrusted());
    Finding finding = Locator(latest_->before, detector_.noise(), stretch.blind, stretch.window)
                          .by_refit(latest_->fit);
    detector_.forget_grid();
    if (!finding.fits || !detector_.fits(finding.outcome.grid, sample)) {
      detector_.forget_grid();
      return false;
    }
    grid_ = std::move(finding.outcome.grid);
    if (samples.size() > 2 * kMostRefined) samples.pop_front();
    latest_->fit = std::move(finding.fit);
    latest_->samples = std::move(samples);
    return true;
  }

  void follow(const Sample& sample) {
    if (detector_.fits(*grid_, sample)) {
      leave_unexplained("it passed before it could be located");
      return;
    }
    pending_.push_back(sample);
    examine();
  }

  [[nodiscard]] Finding hypothesise(std::size_t first) const {
    const Stretch stretch(pending_, first, detector_.distrusted());
    return Locator(*grid_, detector_.noise(), stretch.blind, stretch.window).by_hypotheses();
  }

  [[nodiscard]] static bool is_settled(const Finding& finding, std::size_t samples) {
    return finding.fits && !finding.close_rival &&
           std::cmp_greater_equal(samples, finding.least_samples) &&
           (finding.full_rank || samples >= kPatience);
  }

  void examine() {
    const std::size_t samples = pending_.size();
    const bool is_last = std::cmp_greater_equal(samples, options_.samples);
    if (options_.method == MonitorMethod::sparse) {
      if (is_last) settle_as_in_paper();
      return;
    }
    // One more sample adds little to many.
    if (!is_last && samples > 6 && samples % (std::bit_floor(samples) / 2) != 0) return;
    Finding finding = hypothesise(0);
    if (is_settled(finding, samples)) {
      conclude(std::move(finding), "");
      return;
    }
    if (finding.fits) {
      candidates_ = {finding.outcome.changes};
      if (finding.close_rival) candidates_.push_back(*finding.close_rival);
    }
    if (!is_last) return;
    if (finding.fits) {
      conclude(std::move(finding),
               "the samples do not single out one change: the first candidate is assumed");
    } else if (!settle_second_event()) {
      fall_back();
    }
  }

  /// If the grid changed again meanwhile, no one change fits all samples, but one fits the last.
  bool settle_second_event() {
    std::size_t fitting = pending_.size() - std::min(pending_.size(), kPatience);
    if (fitting == 0) return false;
    Finding finding = hypothesise(fitting);
    for (std::size_t failing = 0; finding.fits && fitting - failing > 1;) {
      const std::size_t middle = (failing + fitting) / 2;
      Finding longer = hypothesise(middle);
      (longer.fits ? fitting : failing) = middle;
      if (longer.fits) finding = std::move(longer);
    }
    // A few samples of anything can be fitted, so that alone is no sign of a second event.
    if (2 * fitting > pending_.size() || !is_settled(finding, pending_.size() - fitting))
      return false;
    std::deque<Sample> later(pending_.begin() + static_cast<std::ptrdiff_t>(fitting),
                             pending_.end());
    leave_unexplained("the grid changed again before it could be located");
    pending_ = std::move(later);
    report({});
    conclude(std::move(finding), "");
    return true;
  }

  void fall_back() {
    const Stretch stretch(pending_, 0, detector_.distrusted());
    candidates_.clear();
    if (pending_.size() >= kPatience) {
      Finding finding = Locator(*grid_, detector_.noise(), stretch.blind, stretch.window)
                            .by_sparse_change_among_suspects();
      if (finding.fits && finding.full_rank && !finding.outcome.changes.empty()) {
        conclude(std::move(finding), "");
        return;
      }
    }
    leave_unexplained("no change of the grid fits it" + look_past(stretch));
  }

  void settle_as_in_paper() {
    const Stretch stretch(pending_, 0, detector_.distrusted());
    Finding finding = Locator(*grid_, detector_.noise(), stretch.blind, stretch.window)
                          .by_sparse_change(options_.lambda);
    candidates_ = {finding.outcome.changes};
    std::string doubt;
    if (!finding.full_rank) doubt = "the samples do not determine the entries that the lasso chose";
    if (!finding.fits) doubt = "the entries that the lasso chose do not fit";
    const Sample last = pending_.back();
    conclude(std::move(finding), std::move(doubt));
    if (!detector_.fits(*grid_, last)) look_past(stretch);
  }

  /// Keeps the rest of the grid watched. Returns how, as the end of a sentence.
  std::string look_past(const Stretch& stretch) {
    const BusSet suspects =
        Locator(*grid_, detector_.noise(), stretch.blind, stretch.window).suspects();
    detector_.distrust(grid_->nodes_of(suspects));
    if (!detector_.fits(*grid_, {0, 0, held_, stretch.blind})) {
      detector_.resign_to(*grid_, stretch);
      return "; from now on it counts as noise";
    }
    return fmt::format("; the currents at {} are ignored until they fit again",
                       grid_->names_of(suspects));
  }

  void leave_unexplained(const std::string& reason) {
    close({.state = EventState::unexplained, .reason = reason, .candidates = candidates_});
  }

  /// Carries on with the changed grid. With a `doubt`, the change is not reported as located.
  void conclude(Finding finding, std::string doubt) {
    for (const Hypothesis& hypothesis : finding.fit.hypotheses) {
      if (assumed_.erase(hypothesis.form->site) > 0 && doubt.empty()) {
        doubt = "it concerns a change that was only assumed";
        candidates_ = {finding.outcome.changes};
      }
    }
    if (finding.close_rival) {
      for (const Hypothesis& one : finding.fit.hypotheses) assumed_.insert(one.form->site);
    }
    Event event{.state = doubt.empty() ? EventState::located : EventState::unexplained,
                .margin = finding.margin,
                .full_rank = finding.full_rank,
                .reason = doubt,
                .model = finding.outcome.grid.model(),
                .admittance_change = finding.outcome.admittance_change};
    if (doubt.empty()) {
      event.changes = finding.outcome.changes;
    } else {
      event.candidates = candidates_;
    }
    latest_.reset();
    if (!finding.fit.hypotheses.empty()) {
      latest_ = Latest{std::move(*grid_), std::move(finding.fit), pending_};
    }
    grid_ = std::move(finding.outcome.grid);
    detector_.forget_grid();
    close(std::move(event));
  }

  void close(Event event) {
    ++(event.state == EventState::located ? summary_.located : summary_.unexplained);
    report(std::move(event));
    pending_.clear();
    candidates_.clear();
  }

  void report(Event event) const {
    event.sample = pending_.front().number;
    event.time = pending_.front().time;
    event.samples_used = summary_.samples - event.sample;
    if (on_event_) on_event_(event);
  }

  MonitorOptions options_;
  EventHandler on_event_;
  Model given_;
  std::optional<Grid> grid_;  ///< from the first live sample on, which shows the source
  Detector detector_;
  Window held_;
  std::optional<Sample> first_;  ///< until the model has been checked
  std::deque<Sample> pending_;   ///< since the event that is not settled yet
  std::vector<std::vector<Change>> candidates_;
  std::set<Site> assumed_;  ///< changed in the model, though another place fitted as well
  std::optional<Latest> latest_;
  MonitorSummary summary_;
};

Monitor::Monitor(Model model, EventHandler on_event, const MonitorOptions& options) {
  check_model(model);
  if (options.samples < 2) {
    throw InputError(fmt::format("samples is {}; give 2 or more", options.samples));
  }
  if (options.lambda && (options.method != MonitorMethod::sparse ||
                         !(*options.lambda > 0 && std::isfinite(*options.lambda)))) {
    throw InputError("lambda must be a positive number, and goes only with the sparse method");
  }
  state_ = std::make_unique<State>(std::move(model), std::move(on_event), options);
}

Monitor::~Monitor() = default;
Monitor::Monitor(Monitor&&) noexcept = default;
Monitor& Monitor::operator=(Monitor&&) noexcept = default;

void Monitor::feed(double time, const Eigen::VectorXcd& voltages,
                   const Eigen::VectorXcd& currents) {
  state_->feed(time, voltages, currents);
}

void Monitor::finish() { state_->finish(); }
const Model& Monitor::model() const { return state_->model(); }
MonitorSummary Monitor::summary() const { return state_->summary(); }

Monitoring monitor(const Recording& recording, const Model& model, const EventHandler& on_event,
                   const MonitorOptions& options) {
  std::vector<Event> events;
  const auto keep = [&](const Event& event) {
    events.push_back(event);
    if (on_event) on_event(event);
  };
  Monitor watcher(model, keep, options);
  const NodeList places = places_in_recording(model, recording);
  const std::vector<Channel>& channels = recording.source().layout().channels;
  Eigen::VectorXcd voltages = Eigen::VectorXcd::Zero(std::ssize(places));
  Eigen::VectorXcd currents = voltages;
  const SerialBlas serial;
  const std::unique_ptr<SampleReader> reader = recording.source().open();
  while (const std::optional<PendingBlock> pending = reader->next()) {
    const SampleBlock block = pending->decode();
    for (Eigen::Index t = 0; t < block.values.rows(); ++t) {
      Eigen::Index column = 0;
      for (const Channel& channel : channels) {
        Eigen::VectorXcd& values = channel.quantity == Quantity::voltage ? voltages : currents;
        values(static_cast<Eigen::Index>(channel.node)) = block.values(t, column++);
      }
      watcher.feed(block.times(t), voltages(places), currents(places));
    }
  }
  watcher.finish();
  if (watcher.summary().noise == 0) {
    throw InputError(
        fmt::format("{}: no sample has a voltage, so there is nothing to watch. Give "
                    "a recording with a row for each instant",
                    recording.name()));
  }
  return {watcher.model(), std::move(events), watcher.summary(), options};
}

}  // namespace gridid
