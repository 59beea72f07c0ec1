#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <atomic>
#include <complex>
#include <cstddef>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gridid/model.hpp"
#include "gridid/recording.hpp"
#include "gridid/update.hpp"

namespace gridid {

enum class MonitorMethod {
  automatic,  ///< physical hypotheses, then the sparse change of Y
  sparse,     ///< the sparse change of Y alone, always on `samples` samples
};

struct MonitorOptions {
  MonitorMethod method = MonitorMethod::automatic;
  int samples = 20;                ///< the most that are read to settle an event
  std::optional<double> lambda{};  ///< of `sparse`; cross-validated if unset
  double false_alarm_rate = 1e-9;  ///< at most, for each sample
  /// Takes the log of events and the current model. A later monitor resumes from it.
  std::optional<std::filesystem::path> folder{};
  /// Ends `monitor` as if the samples had ended. A signal handler may set it.
  const std::atomic<bool>* stop = nullptr;
  /// Nodes without a sensor: what `feed` is given for them is ignored. If unset, those of the
  /// model's inferred buses. They inject nothing, unless the model has `loads` there or only the
  /// source's current is measured. Then events are found from the steps between samples.
  std::optional<std::vector<Node>> hidden_nodes{};
  /// With few sensors: the current that `feed` is given for each `from` flows on its branch to
  /// `to`.
  std::vector<BusPair> branch_currents{};
};

enum class EventState {
  detected,  ///< provisional: a later event with the same `sample` settles it
  located,
  unexplained,
  sensor,    ///< some channels are at fault, and are ignored while that lasts
  restored,  ///< channels that were ignored are used again
  notice,
};

enum class SensorProblem { missing, frozen, spike, wrong };

struct Event {
  EventState state = EventState::detected;
  std::size_t sample = 0;        ///< the first that it concerns, counted from 0
  double time = 0;               ///< of that sample, in seconds since 1970; NaN if unknown
  std::size_t samples_used = 0;  ///< from that one on, itself included

  std::vector<Change> changes{};  ///< if located
  /// The probability of `changes`, among the places that were tried and given how sure the model is
  /// of the branches that they name. Unset if no other place was tried.
  std::optional<double> confidence{};
  /// The natural logarithm of the odds of `changes` against the best other place.
  std::optional<double> margin{};
  bool full_rank = false;  ///< whether the samples determine every changed value

  std::string message{};                          ///< why it is unexplained, or a remark
  std::vector<std::vector<Change>> candidates{};  ///< of an unexplained event: each of them fits

  std::vector<std::string> channels{};  ///< as `bus.phase.v` and `bus.phase.i`
  SensorProblem problem = SensorProblem::wrong;

  /// The change of Y that was estimated, if any, and the model from now on, if that was adopted.
  std::optional<Model> model{};
  Eigen::SparseMatrix<std::complex<double>> admittance_change{};

  /// One line for a person to read.
  [[nodiscard]] std::string brief() const;
};

struct MonitorSummary {
  std::size_t samples = 0;
  std::size_t located = 0;
  std::size_t unexplained = 0;
  std::size_t sensor_problems = 0;
  double noise = 0;  ///< RMS noise of a voltage channel in per unit, found from the data
  /// The turning point test of the prediction error between events: a standard normal score if that
  /// error is white, and far below zero if it follows the load. Unset with too few samples.
  std::optional<double> turning_point_z;
  std::optional<bool> white;

  /// One line for a person to read.
  [[nodiscard]] std::string brief() const;
};

using EventHandler = std::function<void(const Event&)>;

/// Watches a grid sample by sample. What it reports depends only on the samples fed so far, and its
/// memory does not grow with them.
class Monitor {
 public:
  /// `on_event` is called from `feed` and `finish`. Throws InputError or OutputError.
  Monitor(Model model, EventHandler on_event, const MonitorOptions& options = {});
  ~Monitor();
  Monitor(Monitor&&) noexcept;
  Monitor& operator=(Monitor&&) noexcept;
  Monitor(const Monitor&) = delete;
  Monitor& operator=(const Monitor&) = delete;

  /// One instant, in the order of the model's nodes. NaN is missing. Throws InputError.
  void feed(double time, const Eigen::VectorXcd& voltages, const Eigen::VectorXcd& currents);
  /// Settles an event that is still open when the samples end.
  void finish();

  [[nodiscard]] const Model& model() const;
  [[nodiscard]] MonitorSummary summary() const;

 private:
  class State;
  std::unique_ptr<State> state_;
};

struct Monitoring {
  Model model;  ///< at the end
  MonitorSummary summary;
};

/// Feeds a recording or a stream to a Monitor. The model's nodes that it lacks are hidden. Throws
/// InputError if it has a node that the model lacks.
Monitoring monitor(const Recording& recording, const Model& model, const EventHandler& on_event,
                   const MonitorOptions& options = {});

/// One line of JSON, without its line end.
[[nodiscard]] std::string to_json(const Event& event);
[[nodiscard]] std::string to_json(const MonitorSummary& summary);

}  // namespace gridid
