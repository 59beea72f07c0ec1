#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "gridid/node.hpp"

namespace gridid::recording {

/// What a channel measures: its node's phase, that less the next phase or the reverse, or its bus's
/// positive sequence. Only readers know of any but the first: see `in_common_terms`.
enum class Sense { phase, to_next, from_next, positive };

/// One phasor in time.
struct Channel {
  Quantity quantity = Quantity::voltage;
  std::size_t node = 0;  ///< index into SampleLayout::nodes
  std::string label;     ///< what the source calls it, for messages
  Sense sense = Sense::phase;
};

struct SampleLayout {
  std::string name;  ///< what messages call the source
  std::vector<Node> nodes;
  /// Every node has a voltage. A node without an injection channel injects nothing.
  std::vector<Channel> channels;
  std::vector<std::string> unmetered{};  ///< buses whose injection is unknown rather than zero
  std::vector<std::string> notices{};
  bool is_live = false;  ///< it has one pass, in which samples are handed on as they come
  /// Buses whose injection is only the current on their branch to this other bus.
  std::vector<std::pair<std::string, std::string>> branch_currents{};
};

/// Consecutive instants.
struct SampleBlock {
  Eigen::VectorXd times;    ///< seconds since 1970; NaN where unknown
  Eigen::MatrixXcd values;  ///< one row an instant, one column a channel; NaN where missing
};

/// In seconds from 1970, either way. Calendars end somewhere.
inline constexpr double kLatestTime = 1e11;

/// Long enough for the BLAS, and no power of two, which would make a row collide in the cache.
inline constexpr Eigen::Index kBlockRows = 504;

/// A block that is fetched but not decoded. Fetching is serial; decoding is the costly part, and
/// blocks may be decoded at once on any threads.
struct PendingBlock {
  std::function<SampleBlock()> decode;  ///< throws InputError
  double done = 0;                      ///< share of the source fetched so far
};

/// One pass over a source. Neither it nor its blocks may outlive the source.
class SampleReader {
 public:
  virtual ~SampleReader() = default;
  /// Empty at the end. Throws InputError.
  [[nodiscard]] virtual std::optional<PendingBlock> next() = 0;
};

}  // namespace gridid::recording

namespace gridid {

/// What a format implements to be a Recording.
class SampleSource {
 public:
  virtual ~SampleSource() = default;
  [[nodiscard]] virtual const recording::SampleLayout& layout() const = 0;
  /// Starts at the first sample. Every pass cuts the same blocks.
  [[nodiscard]] virtual std::unique_ptr<recording::SampleReader> open() const = 0;
};

}  // namespace gridid
