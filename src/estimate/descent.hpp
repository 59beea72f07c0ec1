#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "estimate/derivatives.hpp"
#include "linalg/cholesky.hpp"

namespace gridid::estimate {

/// How many complex checks the data makes beyond what the parameters take up.
[[nodiscard]] double freedom_of(const Problem& problem);

/// The part of a misfit that noise cannot account for.
[[nodiscard]] double excess_of(double misfit, double freedom);

/// Minimises misfit / dispersion + |parameters|^2 / 2 by Levenberg and Marquardt's method, with the
/// curvature of the point where it starts. It changes the problem's network and gains.
///
/// The dispersion is the factor on the noise's variance that the misfit calls for. A model that is
/// still far off therefore moves as under more noise, whose likelihood is the smoother.
class Descent {
 public:
  Descent(Problem& problem, Parameters parameters, std::vector<Likelihood> likelihoods);

  /// Chooses among the optional parameters and descends, again as long as the dispersion falls.
  /// Returns whether it reached the minimum. If not, it needs the curvature of where it is now.
  bool run();

  [[nodiscard]] const Parameters& parameters() const { return parameters_; }
  [[nodiscard]] const std::vector<Likelihood>& likelihoods() const { return *here_.likelihoods; }
  [[nodiscard]] double misfit() const { return here_.misfit; }
  [[nodiscard]] double dispersion() const { return dispersion_for(here_.misfit); }
  [[nodiscard]] const Eigen::VectorXd& values() const { return here_.values; }

  /// Of the parameters that are in use. Those that are not optional keep their places.
  struct Covariance {
    Eigen::MatrixXd matrix;
    /// What was added to the information's diagonal against rounding, and is no evidence.
    Eigen::VectorXd ridge;
  };
  [[nodiscard]] Covariance covariance();

 private:
  struct Point {
    network::Network network;
    Eigen::VectorXcd corrections;
    Eigen::VectorXd values;
    std::shared_ptr<const std::vector<Likelihood>> likelihoods;
    double misfit = 0;
    Eigen::VectorXd slope{};  ///< of the misfit; empty until it is needed
  };

  [[nodiscard]] double dispersion_for(double misfit) const;
  [[nodiscard]] double by_chance() const;
  [[nodiscard]] double cost_of(const Point& point) const;
  [[nodiscard]] const Eigen::VectorXd& slope_at(Point& point) const;
  /// Of the cost, in the parameters that are in use.
  [[nodiscard]] Eigen::VectorXd gradient_at(Point& point) const;
  [[nodiscard]] Point moved(const Point& start, const Eigen::VectorXd& step) const;
  [[nodiscard]] Eigen::VectorXd spread_out(const Eigen::VectorXd& in_use) const;
  /// The lower triangle of the cost's curvature in `some` parameters, which must ascend.
  [[nodiscard]] Eigen::MatrixXd system(const std::vector<Index>& some, double damping) const;
  void factor(double damping);
  [[nodiscard]] Index required() const;

  /// A step to the minimum of the linear model, with the groups that it prefers.
  Eigen::VectorXd plan();
  void choose(const Eigen::VectorXd& pull);
  void use_chosen();
  bool follow(const Eigen::VectorXd& planned, const std::vector<bool>& chosen_before);
  bool descend();
  Point corrected(Point trial, double wanted_cost, double damping) const;

  Problem& problem_;
  Parameters parameters_;
  double freedom_;
  Eigen::MatrixXd information_;
  Point here_;
  std::shared_ptr<const std::vector<Likelihood>> anchor_;  ///< where the curvature was taken
  double dispersion_ = 1;
  std::vector<bool> chosen_;
  std::vector<Index> in_use_;
  std::optional<linalg::Cholesky> factor_;
  bool is_damped_ = false;
  bool has_moved_ = false;
};

}  // namespace gridid::estimate
