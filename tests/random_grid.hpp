#pragma once

#include <Eigen/Core>
#include <map>
#include <random>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "gridid/model.hpp"
#include "gridid/recording.hpp"

namespace gridid::testing {

struct GridRecipe {
  int buses = 20;
  int loops = 0;
  bool devices = true;     ///< transformers, regulators, switches and capacitors
  double unloaded = 0.25;  ///< chance that a bus on the way to others has no load
};

inline constexpr GridRecipe kLoadedLines{.buses = 12, .devices = false, .unloaded = 0};

struct Samples {
  std::vector<Node> nodes;
  Eigen::MatrixXcd voltages;
  Eigen::MatrixXcd currents;

  void append(const Samples& later);
  [[nodiscard]] Samples without(const std::set<std::string>& buses) const;
  /// Those with no current.
  [[nodiscard]] std::set<std::string> idle_buses() const;
  [[nodiscard]] Recording recording() const { return {nodes, voltages, currents}; }
};

/// A poly-phase grid fed from bus "b0", in which a varying current flows through every branch.
class RandomGrid {
 public:
  RandomGrid(unsigned seed, const GridRecipe& recipe);

  /// Noise is relative to each channel's size.
  [[nodiscard]] Samples record(Eigen::Index samples, double noise = 0);
  void unload(const std::string& bus) { buses_.at(std::stoi(bus.substr(1))).loaded = false; }
  /// Hangs a bus without load from `parent`.
  void add_dead_end(int parent);

  using Ends = std::pair<std::string, std::string>;
  /// Takes a branch out with its charging. What is cut off reads zero.
  void open(const Ends& ends);
  /// Joins like phases of two buses through uncoupled conductors.
  void close(const Ends& ends, std::complex<double> ohms);
  void scale_impedance(const Ends& ends, double factor);
  /// Adds turns to the winding at the `to` end, in all phases.
  void tap(const Ends& ends, int steps);
  /// Between any two nodes, or from `a` to ground if `b` is `a`.
  void connect(Eigen::Index a, Eigen::Index b, std::complex<double> siemens);

  [[nodiscard]] const Eigen::MatrixXcd& admittance() const { return y_; }
  /// Y and the source, without a branch list.
  [[nodiscard]] Model model() const { return {nodes_, y_.sparseView(), {}, "b0"}; }
  [[nodiscard]] std::vector<Eigen::Index> nodes_of(const std::string& bus) const;

  struct TrueBranch {
    BranchKind kind;
    Eigen::MatrixXcd impedance;
    double ratio;
    double shift_deg;
  };
  /// By `from` and `to`.
  [[nodiscard]] const std::map<Ends, TrueBranch>& branches() const { return branches_; }

 private:
  struct Bus {
    std::vector<int> phases;
    double volts;
    double degrees;
    bool loaded;
    int parent = 0;
  };

  struct Stamp {
    std::vector<Eigen::Index> nodes;
    Eigen::MatrixXcd admittance;
  };

  void restamp(const Ends& ends, const Eigen::MatrixXcd& admittance);
  [[nodiscard]] std::vector<Eigen::Index> fed_nodes() const;
  double uniform(double low, double high);
  std::complex<double> gaussian();
  int add_bus(const Bus& bus);
  void grow(int parent, bool devices);
  bool add_tie();
  Eigen::MatrixXcd line_impedance(int bus, Eigen::Index size);
  [[nodiscard]] std::vector<Eigen::Index> places(int bus, const std::vector<int>& phases) const;
  void join(int from, int to, const std::vector<int>& phases, const Eigen::MatrixXcd& ratio,
            const TrueBranch& branch);

  std::mt19937 random_;
  std::vector<Bus> buses_;
  std::vector<Node> nodes_;
  Eigen::MatrixXcd y_;
  std::map<Ends, TrueBranch> branches_;
  std::map<Ends, Stamp> stamps_;
};

}  // namespace gridid::testing
