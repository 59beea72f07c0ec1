#include "gridid/monitor.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <string>
#include <utility>

#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/results/monitor_folder.hpp"
#include "linalg/blas.hpp"
#include "recording/sample_source.hpp"
#include "track/alignment.hpp"
#include "track/step_watcher.hpp"
#include "track/watcher.hpp"

namespace gridid::jobs {
namespace {

void check_options(const MonitorOptions& options) {
  if (options.samples < 2) {
    throw InputError(fmt::format("samples is {}; give 2 or more", options.samples));
  }
  if (options.lambda && (options.method != MonitorMethod::sparse ||
                         !(*options.lambda > 0 && std::isfinite(*options.lambda)))) {
    throw InputError("lambda must be a positive number, and goes only with the sparse method");
  }
  if (!(options.false_alarm_rate > 0 && options.false_alarm_rate <= 0.1)) {
    throw InputError("the false-alarm rate must be above 0, and at most 0.1");
  }
}

Mask mark_hidden(const Model& model, const std::optional<std::vector<Node>>& nodes) {
  std::set<std::string> names;
  for (const Node& node : nodes.value_or(std::vector<Node>())) names.insert(node.name());
  const std::set<std::string> inferred(model.inferred_buses.begin(), model.inferred_buses.end());
  Mask hidden(std::ssize(model.nodes));
  for (Eigen::Index k = 0; k < hidden.size(); ++k) {
    hidden(k) =
        nodes ? names.erase(model.nodes[k].name()) > 0 : inferred.contains(model.nodes[k].bus);
  }
  if (!names.empty())
    throw InputError(fmt::format("the hidden node {} is no node of the model", *names.begin()));
  return hidden;
}

/// As the model spells it.
std::string as_in(const Model& model, const std::string& bus) {
  const auto node = std::ranges::find(model.nodes, base::ascii_lowercase(bus), [](const Node& one) {
    return base::ascii_lowercase(one.bus);
  });
  return node == model.nodes.end() ? bus : node->bus;
}

}  // namespace

}  // namespace gridid::jobs

namespace gridid {

/// A Watcher, and the folder that keeps what it finds.
class Monitor::State {
 public:
  State(Model model, EventHandler on_event, MonitorOptions options)
      : given_(std::move(model)),
        on_event_(std::move(on_event)),
        options_(std::move(options)),
        hidden_(jobs::mark_hidden(given_, options_.hidden_nodes)) {
    if (options_.folder) folder_.emplace(given_, options_);
  }

  void feed(double time, const Eigen::VectorXcd& voltages, const Eigen::VectorXcd& currents) {
    if (voltages.size() != std::ssize(given_.nodes) || currents.size() != voltages.size()) {
      throw InputError(
          fmt::format("a sample must have a voltage and a current for each of the model's {} nodes",
                      given_.nodes.size()));
    }
    const linalg::SerialBlas serial;
    if (!watcher_) begin(time, currents);
    const std::size_t refinements = watcher_->refinements();
    watcher_->feed(time, voltages, currents);
    if (!folder_) return;
    const MonitorSummary summary = watcher_->summary();
    if (watcher_->refinements() != refinements) folder_->save(watcher_->model(), summary);
    if (!folder_->wants_residual(summary.samples - 1)) return;
    if (const std::optional<double> error = watcher_->voltage_error()) {
      folder_->add_residual({summary.samples - 1, time, *error});
    }
  }

  void finish() {
    if (!watcher_) return;
    const linalg::SerialBlas serial;
    watcher_->finish();
    if (folder_) folder_->finish(watcher_->model(), watcher_->summary());
  }

  [[nodiscard]] const Model& model() const { return watcher_ ? watcher_->model() : given_; }
  [[nodiscard]] MonitorSummary summary() const {
    return watcher_ ? watcher_->summary() : MonitorSummary{};
  }

 private:
  /// Only the first sample's time tells whether the folder's model applies to what comes.
  void begin(double time, const Eigen::VectorXcd& currents) {
    const auto report = [this](const Event& event) {
      if (folder_) folder_->record(event, summary());
      if (on_event_) on_event_(event);
    };
    io::MonitorFolder::Beginning beginning{given_, ""};
    if (folder_) beginning = folder_->begin(time);
    const auto notice = [&](std::string text) {
      if (!text.empty())
        report({.state = EventState::notice, .time = time, .message = std::move(text)});
    };
    Mask is_metered = !hidden_ && currents.array().isFinite() && currents.array() != 0;
    for (const BusPair& branch : options_.branch_currents) {
      const auto is_at_end = [&](const Branch& one) {
        return one.from == branch.from || one.to == branch.from;
      };
      // The current of one of several branches is not what the bus injects.
      if (std::ranges::count_if(given_.branches, is_at_end) == 1) continue;
      for (Index k = 0; k < is_metered.size(); ++k)
        is_metered(k) = is_metered(k) && given_.nodes[k].bus != branch.from;
    }
    if (track::has_few_sensors(given_, hidden_, is_metered) &&
        options_.method == MonitorMethod::automatic) {
      watcher_ = std::make_unique<track::StepWatcher>(std::move(beginning.model), hidden_, report,
                                                      options_);
      notice("most loads have no sensor, so events are found from the steps between samples");
    } else {
      watcher_ = std::make_unique<track::Watcher>(std::move(beginning.model), given_, hidden_,
                                                  report, options_);
      notice(track::remark_on(hidden_, given_));
    }
    notice(beginning.remark);
  }

  Model given_;
  EventHandler on_event_;
  MonitorOptions options_;
  Mask hidden_;
  std::optional<io::MonitorFolder> folder_;
  std::unique_ptr<track::Follower> watcher_;
};

Monitor::Monitor(Model model, EventHandler on_event, const MonitorOptions& options) {
  track::check_model(model);
  jobs::check_options(options);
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
  track::check_model(model);
  const NodeList places = track::places_in_recording(model, recording);
  std::vector<Node> hidden = options.hidden_nodes.value_or(std::vector<Node>());
  for (std::size_t k = 0; k < places.size(); ++k) {
    if (places[k] >= std::ssize(recording.nodes())) hidden.push_back(model.nodes[k]);
  }
  MonitorOptions completed = options;
  completed.hidden_nodes = std::move(hidden);
  for (const auto& [bus, other] : recording.source().layout().branch_currents)
    completed.branch_currents.push_back({jobs::as_in(model, bus), jobs::as_in(model, other)});
  Monitor watcher(model, on_event, completed);
  const NodeList unmetered =
      track::unmetered_nodes(recording.nodes(), recording.source().layout().unmetered, places);
  for (const std::string& notice : recording.notices()) {
    if (on_event) on_event({.state = EventState::notice, .time = std::nan(""), .message = notice});
  }
  const std::vector<recording::Channel>& channels = recording.source().layout().channels;
  Eigen::VectorXcd voltages = Eigen::VectorXcd::Zero(std::ssize(places));
  Eigen::VectorXcd currents = voltages;
  const auto is_stopped = [&] { return options.stop != nullptr && options.stop->load(); };
  const linalg::SerialBlas serial;
  const std::unique_ptr<recording::SampleReader> reader = recording.source().open();
  for (std::optional<recording::PendingBlock> pending;
       !is_stopped() && (pending = reader->next());) {
    const recording::SampleBlock block = pending->decode();
    for (Eigen::Index t = 0; t < block.values.rows() && !is_stopped(); ++t) {
      Eigen::Index column = 0;
      for (const recording::Channel& channel : channels) {
        Eigen::VectorXcd& values = channel.quantity == Quantity::voltage ? voltages : currents;
        values(static_cast<Eigen::Index>(channel.node)) = block.values(t, column++);
      }
      Eigen::VectorXcd injections = currents(places);
      injections(unmetered).setConstant(std::nan(""));
      watcher.feed(block.times(t), voltages(places), injections);
    }
  }
  watcher.finish();
  if (watcher.summary().noise == 0 && !is_stopped()) {
    throw InputError(
        fmt::format("{}: no sample has a voltage, so there is nothing to watch. Give "
                    "a recording with a row for each instant",
                    recording.name()));
  }
  return {watcher.model(), watcher.summary()};
}

}  // namespace gridid
