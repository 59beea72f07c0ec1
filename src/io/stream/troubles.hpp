#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <utility>
#include <vector>

namespace gridid::io::c37118 {

/// All that keeps a frame or a phasor from being used as it came, or casts doubt on it.
enum class Trouble {
  none,
  data_error,
  unsynchronised,
  bad_time,
  doubtful_time,
  leap_second,
  late,
  repeated,
  contradicted,
  added,
  rescaled,
  unexplained,
  damaged,
};

/// Counts the frames of each kind, by station.
class Troubles {
 public:
  void count(Trouble trouble, const std::string& station, std::size_t frames = 1);
  [[nodiscard]] bool has(Trouble trouble) const { return counts_.contains(trouble); }
  /// A notice for each kind.
  [[nodiscard]] std::vector<std::string> summary() const;
  /// A notice for each kind and station that has come up since the last call.
  [[nodiscard]] std::vector<std::string> take_news() { return std::exchange(news_, {}); }

 private:
  std::map<Trouble, std::map<std::string, std::size_t>> counts_;
  std::vector<std::string> news_;
};

}  // namespace gridid::io::c37118
