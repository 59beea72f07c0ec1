#pragma once

#include <Eigen/Core>
#include <functional>
#include <memory>
#include <vector>

#include "gridid/update.hpp"
#include "track/grid.hpp"
#include "track/local_problem.hpp"

// What can happen to a grid, each as a change of Y with a few real parameters.
namespace gridid::track {

/// An ideal ratio, then a series admittance.
struct TwoPort {
  Matrix ratio;
  Matrix series;
};

/// ΔY = fixed + the stamp of port(x) + the sum of shunts[k] y[k], for parameters (x, y) that are
/// standard normal a priori.
struct Form {
  Site site;
  Change change;
  NodeList nodes;  ///< the rows of ΔY
  Matrix fixed;
  std::function<TwoPort(const Eigen::VectorXd&)> port{};
  Eigen::Index port_parameters = 0;
  std::vector<Matrix> shunts{};
  NodeList cut{};  ///< the ends of the conductors that it opens
  /// So many parameters, the first, are the point of the hypothesis and can be of any size. The
  /// rest are small matters that come with it, such as a line's charging.
  Eigen::Index essential = 0;
  double surprise = 0;       ///< minus the logarithm of its prior probability
  double spare_siemens = 0;  ///< the conductance to ground that a shunt could take away
  double least_siemens = 0;  ///< a port with less is an opened branch in disguise
  int least_samples = 1;     ///< to tell it from one bad sample
  /// It only gives a value to an impedance that the model marks unobservable.
  bool fills_gap = false;
};

// Minus the logarithm of the chance that an event is this very one.
inline constexpr double kReversal = 2;
inline constexpr double kKnownDevice = 4;
inline constexpr double kUsual = 6;
inline constexpr double kRare = 10;
inline constexpr double kUnphysical = 30;

struct Hypothesis {
  std::shared_ptr<const Form> form;
  Eigen::VectorXd values;
  bool held = false;  ///< a fit leaves its values alone

  [[nodiscard]] Matrix admittance_change() const;
  [[nodiscard]] Matrix derivative(Eigen::Index parameter) const;
  /// Not if it generates power, or only mimics an opened branch.
  [[nodiscard]] bool is_physical() const;
  [[nodiscard]] bool touches(std::size_t bus) const {
    return form->site.first == bus || form->site.second == bus;
  }
};

[[nodiscard]] bool has_site(const std::vector<Hypothesis>& hypotheses, Site site);

/// With starting values. `local` must hold the site's buses; `volts` is each node's usual voltage.
[[nodiscard]] std::vector<Hypothesis> hypotheses_at(Site site, const Grid& grid,
                                                    const Eigen::VectorXd& volts,
                                                    const LocalProblem& local);

/// Any values for the entries that are not zero in `pattern`, a symmetric ΔY over `nodes`.
[[nodiscard]] std::vector<Hypothesis> free_entries(const Grid& grid, const NodeList& nodes,
                                                   const Matrix& pattern);

}  // namespace gridid::track
