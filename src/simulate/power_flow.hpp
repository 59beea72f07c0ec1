#pragma once

#include <Eigen/SparseCore>
#include <complex>
#include <string>
#include <vector>

#include "io/opendss/circuit_reader.hpp"
#include "recording/sample_source.hpp"
#include "simulate/homes.hpp"
#include "simulate/random.hpp"

namespace gridid::simulation {

/// The circuit with homes in place of its loads, solved one instant after another.
class PowerFlow {
 public:
  /// Below this share of its voltage at no load, a home becomes a constant impedance.
  static constexpr double kLeastVoltage = 0.7;

  PowerFlow(io::Engine& engine, const io::NodePlan& plan, const io::Network& first,
            std::vector<Site> sites, const SimulateOptions& options);

  /// Every voltage, and a current wherever something injects.
  [[nodiscard]] const recording::SampleLayout& layout() const { return layout_; }
  /// Call at the start, and after every edit of the circuit.
  void restart(const io::Network& network, double home_kw);
  /// Solves the next instant into `phasors`, one value a channel. Returns whether it converged.
  [[nodiscard]] bool solve(const std::vector<std::complex<double>>& kva,
                           Eigen::RowVectorXcd& phasors);
  /// The same solution, if controls have changed the circuit to this while it was found.
  void read_again(const io::Network& network, Eigen::RowVectorXcd& phasors);

  /// Whether a live home was below `kLeastVoltage` at that instant.
  [[nodiscard]] bool sagged() const;
  /// Whether any home was live then.
  [[nodiscard]] bool supplies_homes() const;

 private:
  struct Load {
    int index = 0;  ///< in the engine; 0 until the site is first live
    double rated_volts = 0;
    std::complex<double> kva;
  };
  struct Source {
    std::string name;
    double per_unit = 1;
    double degrees = 0;
    std::complex<double> own_wander;
  };

  void connect(std::size_t site, double home_kw);
  void move_supply();
  void solve_without_faults();
  void read_injectors();
  void read_voltages();
  void read_phasors(Eigen::RowVectorXcd& phasors);
  [[nodiscard]] std::complex<double> injection_at(Eigen::Index node) const;
  [[nodiscard]] double volts_at(const Site& site) const;

  io::Engine& engine_;
  const io::NodePlan& plan_;
  std::vector<Site> sites_;
  std::vector<Load> loads_;
  std::vector<Source> sources_;
  recording::SampleLayout layout_;

  double wander_;
  double wander_memory_;  ///< correlation between one sample and the next
  std::complex<double> common_wander_;
  Random random_;
  std::normal_distribution<> normal_;

  const io::Network* network_ = nullptr;
  std::vector<int> numbers_;
  Eigen::SparseMatrix<std::complex<double>, Eigen::RowMajor>
      injectors_;  ///< by the engine's numbers
  Eigen::VectorXcd voltages_;
};

}  // namespace gridid::simulation
