#include "io/stream/packets.hpp"

#include <algorithm>

namespace gridid::io::c37118 {

std::uint32_t field(std::string_view bytes, std::size_t place, std::size_t size) {
  std::uint32_t value = 0;
  for (const char byte : bytes.substr(std::min(place, bytes.size()), size)) {
    value = value << 8U | static_cast<unsigned char>(byte);
  }
  return value;
}

std::optional<Segment> PacketReader::take(std::string_view ip) {
  constexpr unsigned kTcp = 6;
  constexpr unsigned kUdp = 17;
  constexpr unsigned kFragmentHeader = 44;
  ++packets_;
  const unsigned version = field(ip, 0, 1) >> 4U;
  const bool old = version == 4;
  const bool is_extended = !old && field(ip, 6, 1) == kFragmentHeader;
  const std::size_t header = old ? 4 * (field(ip, 0, 1) & 0xFU) : is_extended ? 48 : 40;
  const std::size_t length = old ? field(ip, 2, 2) : 40 + field(ip, 4, 2);
  if (length != 0) ip = ip.substr(0, length);  // drops the link's padding
  if ((!old && version != 6) || header < 20 || ip.size() <= header) return std::nullopt;
  const unsigned protocol = field(ip, old ? 9 : is_extended ? 40 : 6, 1);
  if (protocol != kTcp && protocol != kUdp) return std::nullopt;
  const std::string addresses(old ? ip.substr(12, 8) : ip.substr(8, 32));

  std::string_view rest = ip.substr(header);
  const std::size_t offset = old           ? 8 * (field(ip, 6, 2) & 0x1FFFU)
                             : is_extended ? field(ip, 42, 2) & 0xFFF8U
                                           : 0;
  const bool has_more =
      old ? (field(ip, 6, 2) & 0x2000U) != 0 : is_extended && (field(ip, 42, 2) & 1U) != 0;
  std::optional<std::string> whole;
  if (offset > 0 || has_more) {
    whole = join(addresses + std::string(old ? ip.substr(4, 2) : ip.substr(44, 4)), offset,
                 !has_more, rest);
    if (!whole) return std::nullopt;
    rest = *whole;
  }
  const std::size_t start = protocol == kTcp ? 4 * (field(rest, 12, 1) >> 4U) : 8;
  if (start > rest.size()) return std::nullopt;
  return Segment{addresses.substr(0, addresses.size() / 2),
                 addresses + std::string(rest.substr(0, 4)) + static_cast<char>(protocol),
                 protocol == kTcp ? std::optional(field(rest, 4, 4)) : std::nullopt,
                 protocol == kTcp && (field(rest, 13, 1) & 2U) != 0,
                 std::string(rest.substr(start))};
}

std::optional<std::string> PacketReader::join(const std::string& key, std::size_t offset,
                                              bool is_last, std::string_view piece) {
  // The number of a datagram comes again, and must not find the pieces of one that was lost.
  constexpr std::size_t kPatience = 1000;
  std::erase_if(waiting_, [&](const auto& entry) {
    return packets_ - entry.second.first_packet > kPatience;
  });
  Fragments& own = waiting_.try_emplace(key, Fragments{{}, {}, packets_}).first->second;
  own.pieces[offset] = piece;
  if (is_last) own.size = offset + piece.size();
  if (!own.size) return std::nullopt;
  std::string whole;
  for (const auto& [start, bytes] : own.pieces) {
    if (start > whole.size()) return std::nullopt;
    whole.replace(start, bytes.size(), bytes);
  }
  waiting_.erase(key);
  return whole;
}

}  // namespace gridid::io::c37118
