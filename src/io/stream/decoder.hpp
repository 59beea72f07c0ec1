#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "io/stream/frames.hpp"

namespace gridid::io::c37118 {

/// Cuts frames out of bytes, however they are split, and finds the stream again after damage.
class FrameSplitter {
 public:
  void append(std::string_view bytes);
  /// A frame with a good CRC, valid until the next `append`. With `ended`, no more bytes are
  /// awaited for a frame that has begun.
  [[nodiscard]] std::optional<std::string_view> next(bool ended = false);
  /// A data frame of another size is then not waited for, so a damaged size delays nothing.
  void expect_data_size(std::uint16_t id, std::size_t size) { data_sizes_[id] = size; }
  /// Stretches of bytes that were no frame, since the last call.
  [[nodiscard]] std::size_t take_damaged() { return std::exchange(damaged_, 0); }

 private:
  std::string buffer_;
  std::size_t start_ = 0;
  std::map<std::uint16_t, std::size_t> data_sizes_;
  std::size_t damaged_ = 0;
  bool lost_ = false;
};

/// By IDCODE. A change makes a new object.
using Configurations = std::map<std::uint16_t, std::shared_ptr<const Configuration>>;

/// Those of one origin.
struct KnownConfigurations {
  Configurations first;
  Configurations latest;
};

/// Turns the bytes of one connection into samples. Each IDCODE on it has its own configuration.
class Decoder {
 public:
  /// It adds those that it reads to `shared`, and takes from there those that it lacks.
  explicit Decoder(std::shared_ptr<KnownConfigurations> shared) : shared_(std::move(shared)) {}

  void append(std::string_view bytes) { splitter_.append(bytes); }
  [[nodiscard]] std::optional<Sample> next(bool ended = false);
  /// Whether it has read a configuration itself.
  [[nodiscard]] bool is_configured() const { return is_configured_; }
  [[nodiscard]] bool has_only_third() const;
  /// Counts what went wrong since the last call, and returns the number of frames lost.
  [[nodiscard]] std::size_t report(Troubles& troubles);
  /// Whether to ask for the configuration again. Asking resets it.
  [[nodiscard]] bool take_doubt();

 private:
  struct Stream {
    std::shared_ptr<const Configuration> configuration;
    FrameType type = FrameType::config1;  ///< that it came in
    std::optional<Configuration> second;  ///< the last configuration 2
    std::string fragments;
    bool has_data = false;
    bool announced = false;
  };

  [[nodiscard]] std::optional<Sample> decode(std::uint16_t id, std::string_view frame);
  void configure(const Prefix& prefix, std::string_view body);
  void keep_names(const Stream& stream, Configuration& third);
  void add_fragment(const Prefix& prefix, std::string_view body);

  FrameSplitter splitter_;
  std::shared_ptr<KnownConfigurations> shared_;
  std::map<std::uint16_t, Stream> streams_;
  std::size_t unusable_ = 0;
  std::size_t rescaled_ = 0;
  bool is_configured_ = false;
  bool doubt_ = false;
};

}  // namespace gridid::io::c37118
