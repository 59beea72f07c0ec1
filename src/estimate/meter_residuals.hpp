#pragma once

#include <vector>

#include "network/radial.hpp"
#include "recording/meter_signals.hpp"

namespace gridid::estimate {

/// Of what the head delivers. Less may be the meters' own errors.
inline constexpr double kNotablyUnmetered = 0.03;

/// What is learned of the meters themselves, and holds for any network.
struct MeterHabits {
  Eigen::VectorXd gains{};      ///< each voltage as read, over the network's at that node
  Eigen::VectorXd variances{};  ///< of each one's relative error, as far as that is new
  double memory = 0;            ///< the share of an error that is still there an interval later
  /// An instant's voltage goes with a power that has these shares of the next and the last.
  double ahead = 0;
  double behind = 0;
};

/// What a power flow with the meters' powers leaves of their voltages.
///
/// The angles, the supply's voltage, the gains and the power that no meter reads are all taken from
/// the last such flow. So each `revise` improves them, and a few are needed.
class MeterResiduals {
 public:
  /// `nodes` has that of each terminal. If the network `has_levels`, most gains are about 1.
  /// Otherwise the head's are. The signals must outlive this.
  MeterResiduals(const recording::MeterSignals& signals, const network::Network& network,
                 std::size_t head, NodeList nodes, MeterHabits habits, bool has_levels);

  /// With other impedances in the same network.
  void revise(const network::Network& network);
  /// The same, but if they fit clearly worse, it learns nothing of the meters and returns false.
  bool try_revising(const network::Network& network);

  [[nodiscard]] const network::Radial& radial() const { return radial_; }
  [[nodiscard]] const NodeList& nodes() const { return nodes_; }
  [[nodiscard]] const MeterHabits& habits() const { return habits_; }
  /// Relative, one column a terminal, and 0 where a reading is missing.
  [[nodiscard]] const Eigen::MatrixXd& errors() const { return errors_; }
  /// Gathered, one column a node.
  [[nodiscard]] const Matrix& currents() const { return currents_; }
  /// One over a node's voltage, in each sample.
  [[nodiscard]] Eigen::VectorXcd per_volt(Index node) const {
    return voltages_.col(node).conjugate().array() * voltages_.col(node).array().abs2().inverse();
  }
  [[nodiscard]] const Eigen::VectorXcd& mean_voltages() const { return means_; }
  /// By how much each terminal's voltage follows each phase of the supply.
  [[nodiscard]] const Eigen::MatrixXd& following() const { return following_; }
  /// For each terminal, the share of its readings that are there, over its variance.
  [[nodiscard]] Eigen::VectorXd weights() const {
    return presence_.cwiseQuotient(habits_.variances);
  }
  /// Of the power that the head delivers, what is beyond the meters' and the losses.
  [[nodiscard]] double unmetered_share() const { return unmetered_share_; }

 private:
  /// Of the power that the head delivers on one phase, what is not yet accounted for.
  struct Balance {
    Index head = 0;                  ///< a terminal
    std::vector<Index> terminals{};  ///< that it feeds
    Eigen::VectorXcd power{};
  };

  void start_supply(const network::Network& network);
  template <class Series>
  [[nodiscard]] typename Series::PlainObject retimed(const Series& series) const;
  [[nodiscard]] Eigen::VectorXd volts_of(Index terminal) const;
  void draw(Index terminal, const Eigen::VectorXcd& power);
  void draw(const Balance& balance);
  void strike_balances();
  void settle(const network::Network& network);
  void flow(const network::Network& network);
  void compare(bool learns_gains);
  /// Takes out what a change of the supply explains, and returns that change.
  Eigen::MatrixXd without_supply(Eigen::MatrixXd& errors) const;
  [[nodiscard]] double weighted_squares() const;
  void take_out_unmetered();
  void learn_noise();
  void learn_timing();

  const recording::MeterSignals& signals_;
  network::Radial radial_;
  NodeList nodes_;
  MeterHabits habits_;
  Matrix shares_;                  ///< of the supply
  std::vector<Index> references_;  ///< terminals whose typical gain is 1
  Eigen::VectorXd presence_;
  Eigen::VectorXd gap_variances_;  ///< of each terminal's power where that is interpolated
  std::vector<Balance> balances_;
  double unmetered_share_ = 0;
  Matrix voltages_;
  Matrix currents_;
  Eigen::VectorXcd means_;
  Eigen::MatrixXd following_;
  Eigen::MatrixXd to_supply_;  ///< its weighted inverse, transposed
  Eigen::MatrixXd errors_;
};

/// Normal equations. An unknown that nothing tells of is 0.
[[nodiscard]] Eigen::MatrixXd solve_real(const Eigen::MatrixXd& gram, const Eigen::MatrixXd& b);

}  // namespace gridid::estimate
