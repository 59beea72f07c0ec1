#pragma once

#include <Eigen/Core>
#include <complex>
#include <vector>

namespace gridid::linalg {

/// A place in the lower triangle of a symmetric matrix, which stands for its mirror image too.
struct Place {
  Eigen::Index row = 0;
  Eigen::Index column = 0;

  friend bool operator==(const Place&, const Place&) = default;
};

struct Entry {
  Place place;
  std::complex<double> value;
};

inline void set_entries(Eigen::MatrixXcd& symmetric, const std::vector<Entry>& entries) {
  for (const auto& [place, value] : entries) {
    symmetric(place.row, place.column) = symmetric(place.column, place.row) = value;
  }
}

}  // namespace gridid::linalg
