#pragma once

#include "screen/relations.hpp"

namespace gridid::screen {

/// What the readings before and after a gap in a load's current say of it, were that a random walk.
class Bridge {
 public:
  struct Guess {
    Complex value = 0;
    double weight = 0;  ///< one over its standard deviation
  };

  /// Of consecutive samples, one row each. The relations must outlive it.
  Bridge(const Matrix& values, const Relations& relations);

  /// It has no weight for any other channel.
  [[nodiscard]] Guess guess(Index row, Index channel) const;

 private:
  const Relations* relations_;
  Eigen::VectorXcd turns_;  ///< the angle of each sample
  Matrix loads_;            ///< without those, in the relations' order
  Eigen::VectorXd steps_;   ///< the mean square of each one's steps
};

}  // namespace gridid::screen
