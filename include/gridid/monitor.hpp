#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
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
};

enum class EventState {
  detected,  ///< provisional: a later event with the same `sample` settles it
  located,
  unexplained,
};

struct Event {
  EventState state = EventState::detected;
  std::size_t sample = 0;        ///< the first that did not fit, counted from 0
  double time = 0;               ///< of that sample, in seconds since 1970; NaN if unknown
  std::size_t samples_used = 0;  ///< from that one on, itself included

  std::vector<Change> changes{};  ///< if located
  /// The natural logarithm of the odds of `changes` against the best other place, if one was tried.
  std::optional<double> margin{};
  bool full_rank = false;  ///< whether the samples determine every changed value

  std::string reason{};                           ///< why it is unexplained
  std::vector<std::vector<Change>> candidates{};  ///< of an unexplained event: each of them fits

  /// The model from now on and its Y less the one before, if the monitor has changed it.
  std::optional<Model> model{};
  Eigen::SparseMatrix<std::complex<double>> admittance_change{};
};

struct MonitorSummary {
  std::size_t samples = 0;
  std::size_t located = 0;
  std::size_t unexplained = 0;
  double noise = 0;  ///< RMS noise of a voltage channel in per unit, found from the data
  /// The turning point test of the prediction error between events: a standard normal score if that
  /// error is white, and far below zero if it follows the load. Unset with too few samples.
  std::optional<double> turning_point_z;
  std::optional<bool> white;
};

using EventHandler = std::function<void(const Event&)>;

/// Watches a grid sample by sample. What it reports depends only on the samples fed so far.
class Monitor {
 public:
  /// `on_event` is called from `feed` and `finish`. Throws InputError.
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
  std::vector<Event> events;
  MonitorSummary summary;
  MonitorOptions options;
};

/// Feeds a whole recording to a Monitor. Throws InputError if its nodes are not the model's.
[[nodiscard]] Monitoring monitor(const Recording& recording, const Model& model,
                                 const EventHandler& on_event = {},
                                 const MonitorOptions& options = {});

/// One line of JSON, without its line end.
[[nodiscard]] std::string to_json(const Event& event);
[[nodiscard]] std::string to_json(const MonitorSummary& summary);

/// As `write_model(watched.model, folder)`, with the events and each one's change and model.
void write_model(const Monitoring& watched, const std::filesystem::path& folder);

}  // namespace gridid
