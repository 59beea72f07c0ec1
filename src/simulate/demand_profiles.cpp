#include "simulate/demand_profiles.hpp"

#include <fmt/core.h>

#include <cmath>
#include <limits>

#include "base/text.hpp"
#include "base/timestamp.hpp"
#include "gridid/error.hpp"
#include "io/recordings/npz_array.hpp"
#include "io/text/csv_cells.hpp"
#include "io/text/csv_table.hpp"

namespace gridid::simulation {
namespace {

constexpr double kUnmeasured = std::numeric_limits<double>::quiet_NaN();
constexpr std::string_view kActive = ".p_kw";
constexpr std::string_view kReactive = ".q_kvar";

DemandProfiles read_npz(const std::filesystem::path& path) {
  DemandProfiles profiles;
  io::NpzArray active(path, "p_kw", 2);
  profiles.kva = active.read_rows(active.rows());
  if (!profiles.kva.allFinite()) active.fail("holds NaN or infinity. Fill or drop those profiles");
  profiles.kva.imag().setConstant(kUnmeasured);
  if (io::NpzArray::exists(path, "q_kvar")) {
    io::NpzArray reactive(path, "q_kvar", 2);
    if (reactive.rows() != active.rows() || reactive.columns() != active.columns()) {
      reactive.fail("differs in shape from p_kw. Give both one row for each profile");
    }
    profiles.kva.imag() = reactive.read_rows(reactive.rows()).real();
    if (profiles.kva.imag().array().isInf().any()) {
      reactive.fail("holds infinity. Mark what is unmeasured with NaN");
    }
  }
  for (Eigen::Index k = 0; k < active.rows(); ++k) profiles.names.push_back(std::to_string(k));
  return profiles;
}

struct ProfileColumns {
  std::size_t active;
  std::optional<std::size_t> reactive;
};

std::vector<ProfileColumns> find_profiles(const io::CsvTable& table,
                                          std::optional<std::size_t> time,
                                          std::vector<std::string>& names) {
  std::vector<ProfileColumns> columns;
  for (std::size_t k = 0; k < table.header().size(); ++k) {
    std::string_view name = table.header()[k];
    const std::string lower = base::ascii_lowercase(name);
    if (k == time || name.empty()) continue;
    if (base::finite_number(name)) {
      table.fail(fmt::format("'{}' is a number. Name each profile in the first line, as in home1",
                             io::quotable(name)));
    }
    if (lower.ends_with(kReactive) || lower == kReactive.substr(1)) {
      const std::string partner = lower.substr(0, lower.rfind("q_kvar")) + "p_kw";
      if (!table.column(partner)) {
        table.fail(fmt::format("'{}' lacks its '{}'. Add that", io::quotable(name),
                               io::quotable(partner)));
      }
      continue;
    }
    ProfileColumns found{k, std::nullopt};
    if (lower.ends_with(kActive) || lower == kActive.substr(1)) {
      found.reactive = table.column(lower.substr(0, lower.rfind("p_kw")) + "q_kvar");
    }
    if (lower.ends_with(kActive)) name.remove_suffix(kActive.size());
    columns.push_back(found);
    names.emplace_back(name);
  }
  return columns;
}

/// Checks that the rows are evenly spaced.
class Clock {
 public:
  void tick(const io::CsvTable& table, std::size_t column) {
    const auto now = parse_timestamp(table.cell(column));
    if (!now) {
      table.fail(fmt::format("'{}' is no time. Write seconds, or as in 2026-01-01T00:00:00Z",
                             io::quotable(table.cell(column))));
    }
    if (last_ && !step_) step_ = *now - *last_;
    if (last_ && !(*step_ > 0 && std::abs(*now - *last_ - *step_) <= 1e-3 * *step_)) {
      table.fail("the times do not rise in equal steps. Sort the rows, and fill any gaps");
    }
    last_ = now;
  }
  [[nodiscard]] std::optional<double> step() const { return step_; }

 private:
  std::optional<double> last_;
  std::optional<double> step_;
};

DemandProfiles read_csv(const std::filesystem::path& path) {
  io::CsvTable table(path);
  DemandProfiles profiles;
  const auto time = table.column("time") ? table.column("time") : table.column("timestamp");
  const std::vector<ProfileColumns> columns = find_profiles(table, time, profiles.names);
  std::vector<std::complex<double>> kva;
  Clock clock;
  Eigen::Index rows = 0;
  for (; table.next(); ++rows) {
    if (time) clock.tick(table, *time);
    for (const auto& [active, reactive] : columns) {
      const std::string kvar = base::ascii_lowercase(reactive ? table.cell(*reactive) : "");
      kva.emplace_back(table.number(active),
                       kvar.empty() || kvar == "nan" ? kUnmeasured : table.number(*reactive));
    }
  }
  profiles.kva = Eigen::Map<Eigen::MatrixXcd>(kva.data(), std::ssize(columns), rows);
  profiles.step = clock.step().value_or(profiles.step);
  return profiles;
}

}  // namespace

DemandProfiles read_demand_profiles(const std::filesystem::path& path, std::optional<double> step) {
  DemandProfiles profiles = io::is_npz(path) ? read_npz(path) : read_csv(path);
  if (profiles.kva.real().isZero(0)) {
    throw InputError(
        fmt::format("{}: holds no demand. Give at least one profile, in kW", path.string()));
  }
  profiles.step = step.value_or(profiles.step);
  return profiles;
}

}  // namespace gridid::simulation
