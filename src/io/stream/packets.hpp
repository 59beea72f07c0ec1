#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

namespace gridid::io::c37118 {

/// A big-endian number. Bytes beyond the end count for nothing.
[[nodiscard]] std::uint32_t field(std::string_view bytes, std::size_t place, std::size_t size);

/// Of TCP, or a datagram of UDP.
struct Segment {
  std::string host;                       ///< the sender's address, in binary
  std::string connection;                 ///< both addresses and ports
  std::optional<std::uint32_t> sequence;  ///< of TCP
  bool opens = false;
  std::string payload;
};

/// Takes segments out of IP packets, and joins those that were cut into fragments.
class PacketReader {
 public:
  /// Empty if it is of another protocol, or completes no segment.
  [[nodiscard]] std::optional<Segment> take(std::string_view ip);

 private:
  struct Fragments {
    std::map<std::size_t, std::string> pieces;  ///< by offset
    std::optional<std::size_t> size;
    std::size_t first_packet = 0;
  };

  [[nodiscard]] std::optional<std::string> join(const std::string& key, std::size_t offset,
                                                bool is_last, std::string_view piece);

  std::map<std::string, Fragments> waiting_;
  std::size_t packets_ = 0;
};

}  // namespace gridid::io::c37118
