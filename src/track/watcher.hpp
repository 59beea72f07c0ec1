#pragma once

#include <cstddef>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "gridid/monitor.hpp"
#include "track/alignment.hpp"
#include "track/detector.hpp"
#include "track/follower.hpp"
#include "track/gaps.hpp"
#include "track/locate.hpp"

namespace gridid::track {

/// Follows a grid through its samples, from each alarm to what settles it.
class Watcher final : public Follower {
 public:
  /// Branches that only the `original` model has are taken to be open.
  Watcher(Model model, Model original, Mask hidden, EventHandler on_event, MonitorOptions options);

  void feed(double time, const Eigen::VectorXcd& voltages,
            const Eigen::VectorXcd& currents) override;
  void finish() override;

  [[nodiscard]] const Model& model() const override { return grid_ ? grid_->model() : given_; }
  [[nodiscard]] std::size_t refinements() const override { return refinements_; }
  [[nodiscard]] MonitorSummary summary() const override;
  [[nodiscard]] std::optional<double> voltage_error() const override;

 private:
  /// The latest change, whose values later samples go on to refine.
  struct Latest {
    Grid before;
    Fit fit;
    SampleRun samples;
  };

  /// What some of the pending samples say: of the sensors if `blame` is set, else of the grid.
  struct Diagnosis {
    std::optional<Blame> blame;
    Finding finding;
  };

  void take(const Sample& sample);
  void watch(const Sample& sample);
  void accept(const Sample& sample);
  void review_start();
  bool refine_with(const Sample& sample);

  [[nodiscard]] Stretch stretch(std::size_t first, std::size_t end) const;
  [[nodiscard]] Locator locator(std::size_t first, std::size_t end) const;
  [[nodiscard]] Diagnosis diagnose(std::size_t first, std::size_t end) const;
  void examine(bool is_last, const std::string& advice = "");
  void settle_ended(std::size_t samples);
  bool split_at_second_event();
  void fall_back(const std::string& advice);
  void settle_as_in_paper();
  std::string look_past();

  void conclude(Finding finding);
  void adopt(Outcome outcome, Event event);
  void close(Event event);
  void report(Event event);

  MonitorOptions options_;
  EventHandler on_event_;
  Model given_;
  Model original_;
  std::optional<Grid> grid_;  ///< from the first live sample on, which shows the source
  Mask hidden_;
  std::optional<HiddenVoltages> hidden_voltages_;  ///< of `grid_`
  GapWatch gaps_;
  Detector detector_;
  bool is_reviewed_ = false;
  SampleRun pending_;
  Finding fitted_;  ///< the last that explained the first `fitted_samples_` of the pending ones
  std::size_t fitted_samples_ = 0;
  std::set<Site> assumed_;  ///< changed in the model, though another place fitted as well
  std::optional<Latest> latest_;
  mutable double effort_ = 0;  ///< left for searching; each sample adds some
  std::size_t refinements_ = 0;
  MonitorSummary summary_;
};

}  // namespace gridid::track
