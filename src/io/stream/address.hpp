#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

namespace gridid::io::c37118 {

/// `c37118[+udp]://HOST:PORT[/ID][?listen=PORT][&config=FILE]`
struct Address {
  std::string origin{};  ///< all up to the port
  bool udp = false;
  std::string host{};
  std::uint16_t port = 0;
  std::uint16_t id = 1;
  std::optional<std::uint16_t> listen{};  ///< our port, to which the peer sends its datagrams
  std::string configuration{};            ///< a saved stream or a capture
};

[[nodiscard]] bool is_address(const std::string& text);

/// Of a list joined by commas. Throws InputError.
[[nodiscard]] std::vector<Address> parse_addresses(const std::string& list);
[[nodiscard]] std::set<std::string> origins_of(const std::string& list);

}  // namespace gridid::io::c37118
