// Smart meters, which give the voltage's magnitude and the power, but no angle.
#pragma once

#include <Eigen/Core>
#include <filesystem>
#include <string>
#include <vector>

#include "gridid/identify.hpp"
#include "gridid/model.hpp"
#include "gridid/recording.hpp"
#include "gridid/update.hpp"

namespace gridid {

/// One voltage that a meter reads, and the power that goes with it.
struct MeterTerminal {
  std::string meter;
  std::string label{};     ///< only a name, or the utility's record of its phase
  bool is_phasor = false;  ///< of a phasor sensor among the meters, whose label is its true phase
};

/// One row an interval and one column a terminal. NaN is missing.
struct MeterReadings {
  std::vector<MeterTerminal> terminals;
  Eigen::VectorXd times;  ///< at which the intervals end, in seconds since 1970, ascending
  Eigen::MatrixXd volts;
  Eigen::MatrixXd watts;  ///< drawn by a customer, or delivered at the feeder's head
  Eigen::MatrixXd vars;
  std::string name = "the meters";  ///< what messages call them
  std::vector<std::string> notices{};
};

/// Whether a table, a folder of tables or a site file has readings of smart meters.
[[nodiscard]] bool holds_meters(const std::filesystem::path& path, const ReadOptions& options = {});

/// Throws InputError.
[[nodiscard]] MeterReadings read_meters(const std::filesystem::path& path,
                                        const ReadOptions& options = {});

/// As one plain table, with a row for each reading. Throws OutputError.
void write_meters(const MeterReadings& readings, const std::filesystem::path& path);

/// Learns a radial feeder, and fills `Model::meters`. Of the options, only `source_bus`, which
/// names the head's meter, the times, `threads` and `progress` may be set. Throws InputError or
/// UnidentifiableError.
[[nodiscard]] Identification identify(const MeterReadings& readings,
                                      const IdentifyOptions& options = {});

/// Corrects the phases, the service lines and the lengths in a radial model. A meter belongs to the
/// bus or the load of its name. Throws InputError or UnidentifiableError.
[[nodiscard]] Update update(const MeterReadings& readings, const Model& outdated,
                            const UpdateOptions& options = {});

/// How the readings were understood, and what they can reveal, for a person to read. Throws
/// InputError or UnidentifiableError.
[[nodiscard]] std::string describe(const MeterReadings& readings);

}  // namespace gridid
