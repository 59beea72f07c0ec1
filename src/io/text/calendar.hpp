#pragma once

#include <span>
#include <string>
#include <vector>

#include "base/timestamp.hpp"
#include "gridid/recording.hpp"

namespace gridid::io {

/// What a file says of its times apart from the stamps themselves.
struct StatedTimes {
  std::string zone{};    ///< it goes before `ReadOptions::time_zone`, unless it is an abbreviation
  std::string unit{};    ///< as `ReadOptions::time_unit`, which goes before it
  double fractions = 0;  ///< how many of `Stamp::fraction` make a second; 0 if the stamps must tell
};

/// Turns a file's stamps into instants. Only all of them together tell the order of day and month,
/// the unit of a number, and where the clock was put back. Throws InputError.
class Calendar {
 public:
  Calendar(std::string file, const ReadOptions& options, std::span<const base::Stamp> all,
           const StatedTimes& stated = {});

  /// Seconds since 1970, of one signal's stamps in the file's order. NaN for a missing one.
  [[nodiscard]] std::vector<double> instants(std::span<const base::Stamp> stamps);
  [[nodiscard]] const std::vector<std::string>& notices() const { return notices_; }

 private:
  void settle_date_order(const std::string& given, std::span<const base::Stamp> all);
  void settle_unit(std::string unit, std::span<const base::Stamp> all);
  void settle_fractions(std::span<const base::Stamp> all);
  void settle_zone(const std::string& stated);
  [[nodiscard]] double face_of(const base::Stamp& stamp) const;
  void apply_zone(std::span<const base::Stamp> stamps, std::vector<double>& times) const;
  void undo_clock_change(std::vector<double>& times);

  std::string file_;
  std::string zone_;
  bool is_month_first_ = false;
  double per_second_ = 1;
  double count_at_1970_ = 0;
  double fractions_ = 0;
  std::vector<std::string> notices_;
};

}  // namespace gridid::io
