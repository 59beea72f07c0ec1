#pragma once

#include <optional>
#include <string>
#include <vector>

#include "linalg/subspace.hpp"
#include "recording/sample_source.hpp"

namespace gridid::screen {

/// The linear relations between a recording's channels, known without a model of the grid.
///
/// The loads' currents and the source's voltages drive a grid. All other channels follow from them,
/// and what a regression leaves of those is the sensors' noise, however the loads behave.
struct Relations {
  /// Added to every channel as noise, as a share of its size. Rounding then raises no alarm.
  static constexpr double kFloor = 1e-6;

  /// The channels: loads' currents, source's voltages, source's currents, other voltages.
  std::vector<Eigen::Index> order;
  std::vector<Eigen::Index> place;  ///< of each channel in `order`
  Eigen::Index loads = 0;           ///< where the first three of those groups end
  Eigen::Index drivers = 0;
  Eigen::Index balance = 0;
  Eigen::Index samples = 0;

  Eigen::VectorXd rms;  ///< of each channel
  Matrix correlation;   ///< between channels, with their means left in
  Matrix factor;        ///< U, with U^H U the correlation in `order`
  /// A sample times this has independent parts of variance 1: first the drivers', then noise.
  Matrix whitener;
  double noise = 0;  ///< of a typical voltage, as a share of its size

  [[nodiscard]] Eigen::Index channels() const { return rms.size(); }
  [[nodiscard]] Eigen::Index followers() const { return channels() - drivers; }
  /// A voltage of the source, from which angles are counted.
  [[nodiscard]] Eigen::Index reference() const { return order[loads]; }
  /// A channel's mean phasor, with the reference at an angle of 0.
  [[nodiscard]] Complex mean(Index channel) const {
    return correlation(reference(), channel) * rms(channel);
  }
  [[nodiscard]] std::vector<Index> driving() const {
    return {order.begin(), order.begin() + drivers};
  }
  /// The channels of the voltages that are live.
  [[nodiscard]] std::vector<Index> voltages() const;
  [[nodiscard]] bool is_exact() const { return noise < 1.5 * kFloor; }
  /// What the drivers leave of the follower at `position`, as a share of its size.
  [[nodiscard]] double unexplained(Eigen::Index position) const {
    return factor.col(position).tail(followers()).norm();
  }
  /// The logarithm of the volume that the samples fill. It falls as the relations tighten.
  [[nodiscard]] double log_volume() const { return factor.diagonal().real().array().log().sum(); }
};

/// How the sensors' errors differ from white noise that is alike in magnitude and angle.
struct Texture {
  bool has_axes = false;  ///< angles are clearly noisier than magnitudes
  bool is_slow = false;   ///< errors may drift
};

/// Of all channels on some of them.
struct ChannelRegression {
  std::vector<Index> causes;
  std::vector<Index> effects;  ///< the others
  Matrix coefficients;

  /// One column a channel, and 0 for the causes.
  [[nodiscard]] Matrix residuals(const Matrix& rows) const;
};

[[nodiscard]] ChannelRegression regression_on(std::vector<Index> causes, const Matrix& gram);

/// From the R of `samples` samples, one column a channel. Empty if they are too few, or if fewer
/// than two buses are live.
[[nodiscard]] std::optional<Relations> find_relations(const Matrix& r, Eigen::Index samples,
                                                      const recording::SampleLayout& layout,
                                                      const std::optional<std::string>& source_bus);

}  // namespace gridid::screen
