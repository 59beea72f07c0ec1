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
  std::string origin;  ///< the sender's address
  std::uint16_t id = 0;
  std::string station;
  PhasorFormat phasor;

  [[nodiscard]] bool is_same_as(const Column& other) const {
    return origin == other.origin && id == other.id && station == other.station &&
           phasor.name == other.phasor.name && phasor.current == other.phasor.current;
  }
};

/// One connection's state.
struct Flow {
  struct Mapping {
    std::shared_ptr<const Configuration> configuration;
    std::vector<std::size_t> places;  ///< the column of each of its phasors
    std::size_t sender = 0;           ///< the first of those columns
    bool has_sent = false;
  };

  std::string origin;
  Decoder decoder;
  bool keeps_order = true;                      ///< as datagrams may not
  std::map<std::uint16_t, Mapping> mappings{};  ///< by IDCODE
};

/// Joins the samples of several senders into rows by their time stamps. A sender is one IDCODE at
/// one origin.
class Aligner {
 public:
  using Clock = std::chrono::steady_clock;
  struct Row {
    double time;
    std::vector<std::complex<double>> values;  ///< may stop short of the last column
    Clock::time_point arrival;
    std::vector<std::size_t> senders{};
  };

  /// Flows of one origin lend each other their configurations.
  [[nodiscard]] Flow open_flow(const std::string& origin, bool keeps_order);
  /// Those of an origin, which may be added to.
  [[nodiscard]] Configurations& configurations_of(const std::string& origin);
  /// Of all origins together.
  [[nodiscard]] Configurations configurations() const;

  /// Of each origin, those that it sent first.
  [[nodiscard]] std::map<std::string, Configurations> first_configurations() const;

  /// Decodes the bytes. With `ended`, the flow has no more for now.
  void receive(Flow& flow, std::string_view bytes, bool ended = false);
  /// Also takes the columns of configurations that no data has followed yet.
  void expect_all_configured();
  /// Phasors that a later configuration adds are left out.
  void fix_columns(std::vector<Column> columns);
  [[nodiscard]] const std::vector<Column>& columns() const { return columns_; }

  /// The oldest row, if it came before `overdue`, or if too many wait.
  [[nodiscard]] std::optional<Row> pop(Clock::time_point overdue);
  /// The same as soon as no sender can still have something for it, or for an earlier time.
  [[nodiscard]] std::optional<Row> pop_complete(Clock::time_point overdue);
  /// Whether the origin should be left unread until the others catch up.
  [[nodiscard]] bool is_far_ahead(const std::string& origin) const;

  [[nodiscard]] const StreamCounts& counts() const { return counts_; }
  [[nodiscard]] Troubles& troubles() { return troubles_; }

 private:
  struct Sender {
    double latest = -1;
    double step = 0;  ///< between its frames, if they may overtake each other
  };

  [[nodiscard]] Flow::Mapping map_columns(
      const std::string& origin, std::uint16_t id,
      const std::shared_ptr<const Configuration>& configuration);
  void add(Flow& flow, const Sample& sample);
  void put(const Flow::Mapping& mapping, const Sample& sample);
  void skip(Trouble trouble, const Sample& sample);

  std::map<std::string, std::shared_ptr<KnownConfigurations>> configurations_;  ///< by origin
  std::vector<Column> columns_;
  bool fixed_ = false;
  std::map<std::size_t, Sender> senders_;  ///< by their first columns
  std::deque<Row> rows_;
  double released_ = -1;
  StreamCounts counts_;
  Troubles troubles_;
};

/// Where bytes come from.
class Feed {
 public:
  virtual ~Feed() = default;
  /// Hands over some bytes, or none after a short wait. False at the end.
  virtual bool pump(Aligner& aligner) = 0;
};

}  // namespace gridid::io::c37118
