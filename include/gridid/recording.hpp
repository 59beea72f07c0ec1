#pragma once

#include <Eigen/Core>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gridid/node.hpp"

namespace gridid {

class SampleSource;

/// Voltage and current phasors in time. A file's samples are streamed, never held whole.
class Recording {
 public:
  /// From samples in memory, one row an instant and one column a node: volts to ground, and
  /// amperes injected into the network. NaN is missing. Throws InputError if the shapes differ.
  Recording(std::vector<Node> nodes, Eigen::MatrixXcd voltages, Eigen::MatrixXcd currents);
  /// For the library's own readers.
  explicit Recording(std::shared_ptr<const SampleSource> source);

  [[nodiscard]] const std::vector<Node>& nodes() const;
  /// What messages call this recording: its path, if it has one.
  [[nodiscard]] const std::string& name() const;
  /// A view of the samples from `from` up to but not including `to`, in seconds since 1970; an end
  /// that is unset is open. Using it throws InputError if a sample has no time, or none is in
  /// range.
  [[nodiscard]] Recording between(std::optional<double> from, std::optional<double> to) const;
  /// For the library's own estimators.
  [[nodiscard]] const SampleSource& source() const { return *source_; }

 private:
  std::shared_ptr<const SampleSource> source_;
};

/// Opens a `.csv`, `.csv.gz` or `.npz` recording and checks its header. Throws InputError; a fault
/// further down the file is thrown when the samples are used.
[[nodiscard]] Recording read_recording(const std::filesystem::path& path);

}  // namespace gridid
