#pragma once

#include <complex>
#include <cstddef>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "gridid/model.hpp"
#include "gridid/operation.hpp"
#include "gridid/recording.hpp"

namespace gridid {

/// All but `automatic` are the paper's regressions of I on V.
enum class Method { automatic, ols, lasso, adaptive_lasso, low_rank };

enum class Penalty { lasso, adaptive_lasso };

/// An entry of Y, and with it its mirror image.
struct KnownEntry {
  Node node_i;
  Node node_j;
  std::complex<double> siemens;
};

/// Reads a CSV file with the columns `node_i,node_j,g_siemens,b_siemens`. Throws InputError.
[[nodiscard]] std::vector<KnownEntry> read_known_entries(const std::filesystem::path& path);

/// Told the stage and the share of it that is done, from one thread at a time. It may throw to
/// stop the run.
using Progress = std::function<void(std::string_view stage, double done)>;

struct IdentifyOptions {
  Method method = Method::automatic;
  std::optional<std::string> source_bus{};  ///< found from the data if unset
  std::optional<int> threads{};             ///< all cores if unset
  Progress progress{};
  std::optional<double> from{};  ///< the times to use, as for `Recording::between`
  std::optional<double> to{};
  /// Whether `automatic` may infer junctions without a sensor. Set it false if every bus has one.
  bool hidden_buses = true;

  std::optional<Penalty> penalty{};   ///< of `low_rank`; the adaptive lasso if unset
  std::optional<double> lambda{};     ///< the penalty's weight; cross-validated if unset
  std::optional<double> gamma{};      ///< the adaptive lasso's exponent; likewise
  std::optional<double> tolerance{};  ///< of the relative duality gap; 1e-5 if unset
  std::vector<KnownEntry> known{};    ///< held fixed; not by `automatic`

  /// Throws InputError if a value is out of range, or means nothing to the method.
  void validate() const;
};

struct StageTime {
  std::string stage;
  double seconds = 0;
};

/// What the paper's methods report.
struct RegressionSummary {
  std::optional<double> lambda{};  ///< as used
  std::optional<double> gamma{};
  double duality_gap = 0;         ///< over the objective; 0 for least squares
  double misfit = 0;              ///< |Y V - I| / |I|
  std::vector<Node> basis{};      ///< of `low_rank`: the nodes that form Y22
  std::vector<Node> untrusted{};  ///< the data determines no entry between two of these
};

struct IdentifySummary {
  std::size_t samples = 0;          ///< used in the fit
  std::size_t skipped_samples = 0;  ///< left out for values that were missing or bad
  std::size_t buses = 0;
  std::size_t nodes = 0;
  std::size_t branches = 0;
  std::size_t loops = 0;
  /// The numerical rank of the voltages. The default method leaves it unset above 1,000 nodes.
  std::optional<std::size_t> rank;
  std::string source_bus;
  /// The bus at or beyond which a current flows that no sensor measures, if there is one.
  std::optional<std::string> unmeasured_current_at;
  double noise = 0;     ///< RMS noise of a voltage channel in per unit, found from the data
  double residual = 0;  ///< RMS error in per unit of the voltages that Y gives for the currents
  /// Set by the paper's methods, in place of `noise` and `residual`.
  std::optional<RegressionSummary> regression;
  std::vector<std::string> notices;  ///< what could not be determined, and other cautions
  std::vector<StageTime> times;

  /// A few lines for a person to read.
  [[nodiscard]] std::string brief() const;
};

/// How far a model is from one sample.
struct Residual {
  std::size_t sample = 0;
  double time = 0;  ///< in seconds since 1970; NaN if unknown
  /// The RMS error in per unit of the voltages that the model gives for the currents.
  double per_unit = 0;
};

struct Identification {
  Model model;
  IdentifySummary summary;
  IdentifyOptions options;              ///< as given, without `progress`
  std::vector<Residual> residuals{};    ///< of a few hundred samples, evenly spread
  std::vector<Operation> operations{};  ///< in order of time. The model is the grid after the last
};

/// Learns topology and admittances. Throws InputError, or UnidentifiableError if the recording
/// cannot reveal a grid.
[[nodiscard]] Identification identify(const Recording& recording,
                                      const IdentifyOptions& options = {});

/// As `write_model(found.model, folder)`, with the settings and the summary in `model.json`.
void write_model(const Identification& found, const std::filesystem::path& folder);

}  // namespace gridid
