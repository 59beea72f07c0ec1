#include "io/recordings/array_times.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "gridid/error.hpp"
#include "io/text/calendar.hpp"
#include "io/text/cell_values.hpp"
#include "io/text/csv_cells.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {
namespace {

Eigen::VectorXd instants_of(const std::vector<base::Stamp>& stamps, const std::string& place,
                            const ReadOptions& options, std::vector<std::string>& notices) {
  Calendar calendar(place, options, stamps);
  const std::vector<double> times = calendar.instants(stamps);
  std::ranges::copy(calendar.notices(), std::back_inserter(notices));
  return Eigen::VectorXd::Map(times.data(), std::ssize(times));
}

std::vector<base::Stamp> stamps_of(const Eigen::VectorXd& numbers, base::Stamp::Form form) {
  std::vector<base::Stamp> stamps;
  stamps.reserve(numbers.size());
  for (const double number : numbers)
    stamps.push_back({std::isnan(number) ? base::Stamp::Form::missing : form, number});
  return stamps;
}

}  // namespace

Eigen::VectorXd times_from_numbers(const Eigen::VectorXd& numbers, TimeNumbers kind,
                                   const std::string& place, ReadOptions options,
                                   std::vector<std::string>& notices) {
  constexpr double kLargestExactSingle = 1 << 24;
  if (kind == TimeNumbers::single && (numbers.array().abs() > kLargestExactSingle).any()) {
    throw InputError(place +
                     " is in single precision (float32), which rounds such times by seconds or "
                     "minutes. Save it from the original times, in 64 bits");
  }
  if (kind != TimeNumbers::whole && options.time_unit.empty()) {
    if ((numbers.array().abs() > recording::kLatestTime).any())
      throw InputError(place +
                       " lies thousands of years away. Give seconds since 1970, or --time-unit");
    options.time_unit = "s";
  }
  return instants_of(stamps_of(numbers, base::Stamp::Form::number), place, options, notices);
}

Eigen::VectorXd times_from_faces(const Eigen::VectorXd& faces, const std::string& place,
                                 const ReadOptions& options, std::vector<std::string>& notices) {
  return instants_of(stamps_of(faces, base::Stamp::Form::date), place, options, notices);
}

Eigen::VectorXd times_from_text(const std::vector<std::string>& texts, const std::string& place,
                                const ReadOptions& options, std::vector<std::string>& notices) {
  std::vector<base::Stamp> stamps;
  stamps.reserve(texts.size());
  for (const std::string& text : texts) {
    const std::optional<base::Stamp> stamp =
        means_missing(text) ? base::Stamp{} : base::parse_stamp(text);
    if (!stamp) {
      throw InputError(
          fmt::format("{} holds '{}', which is no time. Write it like 2026-01-31T18:00:00Z", place,
                      quotable(text)));
    }
    stamps.push_back(*stamp);
  }
  return instants_of(stamps, place, options, notices);
}

}  // namespace gridid::io
