// What a handful of sensors see of a grid whose loads nobody measures.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "network/predictor.hpp"
#include "track/switchboard.hpp"

namespace gridid::track {

/// The measured voltages, the source's currents, and those on branches. A reading has their real
/// parts and then their imaginary parts, each over its first size. It is NaN where one is missing
/// or dead.
class FewSensors {
 public:
  /// From a first sample, whose angle all readings are turned to.
  FewSensors(const Model& model, const Mask& hidden, const Eigen::VectorXcd& voltages,
             const Eigen::VectorXcd& currents, const std::vector<BusPair>& branches = {});

  [[nodiscard]] Eigen::VectorXd read(const Eigen::VectorXcd& voltages,
                                     const Eigen::VectorXcd& currents) const;
  /// The buses whose voltages are all there, and all but 0.
  [[nodiscard]] std::vector<std::string> dead_buses(const Eigen::VectorXcd& voltages) const;

  [[nodiscard]] Index size() const { return first_.size(); }
  [[nodiscard]] const NodeList& voltages() const { return voltages_; }
  [[nodiscard]] const NodeList& supplies() const { return supplies_; }
  /// Those, and then the nodes at which a branch's current is measured.
  [[nodiscard]] const NodeList& currents() const { return currents_; }
  /// The channel of the current from this node towards that bus, if it has one.
  [[nodiscard]] std::optional<Index> flow_from(Index node, const std::string& towards) const;
  [[nodiscard]] const Node& node_of(Index channel) const { return nodes_[channel]; }
  [[nodiscard]] std::string name_of(Index channel) const;

  /// One column for each that the channels' phasors have, and back.
  [[nodiscard]] Eigen::MatrixXd as_readings(const Matrix& phasors) const;
  [[nodiscard]] Eigen::VectorXcd phasors_of(const Eigen::VectorXd& reading) const;

 private:
  [[nodiscard]] Eigen::VectorXcd channels_of(const Eigen::VectorXcd& voltages,
                                             const Eigen::VectorXcd& currents) const;

  NodeList voltages_;
  NodeList supplies_;
  NodeList currents_;
  std::map<std::pair<Index, std::string>, Index> flows_;
  std::vector<Node> nodes_;
  Eigen::VectorXcd first_;
  Eigen::VectorXd sizes_;
};

/// How those channels follow the injections, around a power flow with the typical loads.
class Response {
 public:
  Response(const Switchboard& board, const FewSensors& sensors);

  /// Scales the loads to the source's power in a reading, and solves their flow.
  void operate_at(const Eigen::VectorXd& reading);

  /// One column a node, in volts and amperes for each ampere. The source's voltage is held.
  [[nodiscard]] const Matrix& by_injection() const { return by_injection_; }
  /// Readings' directions that say nothing of the grid, each of about the size that it may have:
  /// the supply's voltages, and a common angle.
  [[nodiscard]] const Eigen::MatrixXd& by_supply() const { return by_supply_; }

  [[nodiscard]] const Eigen::VectorXcd& voltages() const { return voltages_; }
  /// What the channels read there.
  [[nodiscard]] Eigen::VectorXcd channels() const;
  /// In volt-amperes, and the currents that those inject.
  [[nodiscard]] const Eigen::VectorXcd& loads() const { return loads_; }
  [[nodiscard]] Eigen::VectorXcd load_currents() const;

  /// All voltages, for these injections and these channels' values at the source.
  [[nodiscard]] Eigen::VectorXcd voltages_for(const Eigen::VectorXcd& currents,
                                              const Eigen::VectorXcd& channels) const;

 private:
  [[nodiscard]] Matrix solve(const Matrix& supply, const Matrix& currents) const;

  const FewSensors& sensors_;
  NodeList sources_;
  network::Predictor predictor_;
  Eigen::VectorXcd typical_;  ///< loads, of live nodes
  Matrix probes_;             ///< each channel as a sum of voltages, one column each
  Matrix idle_;               ///< all voltages for 1 V at each of the source's nodes
  Matrix by_source_;          ///< and the channels
  Eigen::VectorXcd balanced_;
  Matrix by_injection_;
  Eigen::MatrixXd by_supply_;
  Eigen::VectorXcd voltages_;
  Eigen::VectorXcd loads_;
};

/// The places that are not NaN.
[[nodiscard]] std::vector<Index> known_in(const Eigen::VectorXd& reading);

}  // namespace gridid::track
