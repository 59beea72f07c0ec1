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
  /// `times` are seconds since 1970, or empty.
  Recording(std::vector<Node> nodes, Eigen::MatrixXcd voltages, Eigen::MatrixXcd currents,
            Eigen::VectorXd times = {});
  /// For the library's own readers.
  explicit Recording(std::shared_ptr<const SampleSource> source);

  [[nodiscard]] const std::vector<Node>& nodes() const;
  /// What messages call this recording: its path, if it has one.
  [[nodiscard]] const std::string& name() const;
  /// What was assumed, reordered or left out in reading it.
  [[nodiscard]] const std::vector<std::string>& notices() const;
  /// A view of the samples from `from` up to but not including `to`, in seconds since 1970; an end
  /// that is unset is open. Using it throws InputError if a sample has no time, or none is in
  /// range.
  [[nodiscard]] Recording between(std::optional<double> from, std::optional<double> to) const;
  /// For the library's own estimators.
  [[nodiscard]] const SampleSource& source() const { return *source_; }

 private:
  std::shared_ptr<const SampleSource> source_;
};

/// Settles what a file leaves ambiguous. Each is spelled as on the command line, and is found from
/// the file if empty.
struct ReadOptions {
  std::string encoding{};    ///< such as `cp1250`, of text that is neither UTF-8 nor UTF-16
  std::string decimal{};     ///< `point` or `comma`
  std::string date_order{};  ///< `dmy` or `mdy`
  std::string time_zone{};   ///< of times that state none, such as `Europe/Berlin` or `+01:00`
  std::string time_unit{};   ///< of times that are numbers: `s`, `ms`, `us`, `ns`, `excel`, `ticks`
                             ///< or `filetime`
  std::string angles{};      ///< `deg` or `rad`
  std::string power_unit{};  ///< of a meter's column that states none: `W`, `kW`, `Wh` or `kWh`
};

/// Opens a recording in any format, or standard input for `-`. Throws InputError; a fault further
/// down the file may be thrown only when the samples are used.
[[nodiscard]] Recording read_recording(const std::filesystem::path& path,
                                       const ReadOptions& options = {});

/// The text of a site file for the recordings in a folder, for a person to complete. Throws
/// InputError.
[[nodiscard]] std::string draft_site(const std::filesystem::path& folder,
                                     const ReadOptions& options = {});

}  // namespace gridid
