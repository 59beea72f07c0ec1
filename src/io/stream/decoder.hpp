#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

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
  void expect_data_size(std::size_t size) { data_size_ = size; }
  /// Stretches of bytes that were no frame.
  [[nodiscard]] std::size_t damaged() const { return damaged_; }

 private:
  std::string buffer_;
  std::size_t start_ = 0;
  std::size_t data_size_ = 0;
  std::size_t damaged_ = 0;
  bool lost_ = false;
};

/// Turns the bytes of one stream into samples, following its changes of configuration.
class Decoder {
 public:
  void append(std::string_view bytes) { splitter_.append(bytes); }
  [[nodiscard]] std::optional<Sample> next(bool ended = false);
  /// That of the last sample or a later one; null before the first. A change makes a new object.
  [[nodiscard]] const std::shared_ptr<const Configuration>& configuration() const {
    return configuration_;
  }
  /// Frames that were damaged, or that no configuration explained.
  [[nodiscard]] std::size_t skipped() const { return splitter_.damaged() + unusable_; }
  /// Whether to ask for the configuration again. Asking resets it.
  [[nodiscard]] bool take_doubt();

 private:
  void configure(FrameType type, std::string_view body);
  void add_fragment(std::string_view body);

  FrameSplitter splitter_;
  std::shared_ptr<const Configuration> configuration_;
  std::string fragments_;
  std::size_t unusable_ = 0;
  bool provisional_ = true;  ///< a configuration 1 only tells what a device could send
  bool announced_ = false;
  bool doubt_ = false;
};

}  // namespace gridid::io::c37118
