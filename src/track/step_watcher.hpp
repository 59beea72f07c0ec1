#pragma once

#include <optional>
#include <string>
#include <vector>

#include "track/follower.hpp"
#include "track/gaps.hpp"
#include "track/step_noise.hpp"
#include "track/step_ranking.hpp"

namespace gridid::track {

/// Follows a grid with a handful of sensors. From one sample to the next, loads hardly move and the
/// sensors' gains cancel, so an event is a step that the model's impedances give a known shape.
class StepWatcher final : public Follower {
 public:
  StepWatcher(Model model, Mask hidden, EventHandler on_event, const MonitorOptions& options);

  void feed(double time, const Eigen::VectorXcd& voltages,
            const Eigen::VectorXcd& currents) override;
  void finish() override;
  [[nodiscard]] const Model& model() const override { return board_ ? board_->model() : given_; }
  [[nodiscard]] MonitorSummary summary() const override;

 private:
  struct Frame {
    std::size_t number = 0;
    double time = 0;
    Eigen::VectorXd reading{};
    std::vector<std::string> dead{};
  };

  /// From a step on, until it is settled.
  struct Pending {
    Frame first;
    Readings readings;
    double squares = 0;  ///< of the step, whitened
    std::vector<Cause> causes{};
    std::vector<CauseFit> ranked{};
  };

  void begin(const Eigen::VectorXcd& voltages, const Eigen::VectorXcd& currents);
  void take(const Frame& frame);
  void watch(const Frame& frame);
  void accept(const Frame& frame);
  [[nodiscard]] double limit() const;
  [[nodiscard]] Scene scene_of(const Frame& frame) const;
  void rank(Pending& pending) const;
  [[nodiscard]] double usual_load() const;
  [[nodiscard]] Complex power_of(const CauseFit& found) const;
  [[nodiscard]] bool is_ordinary(const Pending& pending) const;
  [[nodiscard]] std::vector<Change> changes_of(const CauseFit& found) const;
  [[nodiscard]] Switchboard::Move move_of(const CauseFit& found) const;
  void adopt(const CauseFit& found, Event& event);
  void settle(Pending pending, bool has_passed);

  Model given_;
  Mask hidden_;
  std::vector<BusPair> branch_currents_;
  EventHandler on_event_;
  Index most_samples_;
  double alarm_sigmas_;
  GapWatch gaps_;
  // From the first live sample on.
  std::optional<FewSensors> sensors_;
  std::optional<Switchboard> board_;
  std::optional<Response> response_;
  std::optional<StepNoise> noise_;
  std::vector<KnownShunt> shunts_;
  Readings latest_;
  std::vector<std::string> dead_;
  std::optional<Pending> pending_;
  MonitorSummary summary_;
};

}  // namespace gridid::track
