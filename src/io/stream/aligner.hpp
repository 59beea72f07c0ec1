#pragma once

#include <chrono>
#include <complex>
#include <cstddef>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gridid/stream.hpp"
#include "io/stream/decoder.hpp"

namespace gridid::io::c37118 {

struct Column {
  std::string origin;  ///< the sender
  std::string station;
  std::string name;
  bool current = false;
  friend bool operator==(const Column&, const Column&) = default;
};

/// One connection's state.
struct Flow {
  std::string origin;
  Decoder decoder;
  std::shared_ptr<const Configuration> mapped;
  std::vector<std::size_t> places;  ///< the column of each phasor of `mapped`
};

/// Joins the samples of several senders into rows by their time stamps.
class Aligner {
 public:
  using Clock = std::chrono::steady_clock;
  struct Row {
    double time;
    std::vector<std::complex<double>> values;  ///< may stop short of the last column
    Clock::time_point arrival;
  };

  /// Decodes the bytes. With `ended`, the flow has no more for now.
  void receive(Flow& flow, std::string_view bytes, bool ended = false);
  /// Phasors that a later configuration adds are ignored.
  void fix_columns(std::vector<Column> columns);
  [[nodiscard]] const std::vector<Column>& columns() const { return columns_; }
  /// The oldest row, if all senders have passed it, it came before `overdue`, or too many wait.
  [[nodiscard]] std::optional<Row> pop(Clock::time_point overdue);
  /// Whether the sender should be left unread until the others catch up.
  [[nodiscard]] bool is_far_ahead(const std::string& origin) const;
  [[nodiscard]] const StreamCounts& counts() const { return counts_; }

 private:
  void map_columns(Flow& flow);
  void add(const Flow& flow, const Sample& sample);

  std::vector<Column> columns_;
  bool fixed_ = false;
  std::map<std::string, double> latest_;  ///< by origin
  std::deque<Row> rows_;
  double released_ = -1;
  StreamCounts counts_;
};

/// Where bytes come from.
class Feed {
 public:
  virtual ~Feed() = default;
  /// Hands over some bytes, or none after a short wait. False at the end.
  virtual bool pump(Aligner& aligner) = 0;
};

}  // namespace gridid::io::c37118
