#include "io/stream/address.hpp"

#include <charconv>
#include <string_view>

#include "gridid/error.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io::c37118 {
namespace {

constexpr std::string_view kTcpScheme = "c37118://";
constexpr std::string_view kUdpScheme = "c37118+udp://";

bool read_number(std::string_view text, std::uint16_t& number) {
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && end == text.data() + text.size();
}

bool read_option(std::string_view option, Address& address) {
  const std::string_view value = option.substr(option.find('=') + 1);
  if (option.starts_with("listen="))
    return read_number(value, address.listen.emplace()) && address.listen != 0;
  address.configuration = value;
  return option.starts_with("config=") && !value.empty();
}

Address parse_address(const std::string& text) {
  Address address{.udp = text.starts_with(kUdpScheme)};
  const std::size_t start = !is_address(text) ? text.size()
                            : address.udp     ? kUdpScheme.size()
                                              : kTcpScheme.size();
  const std::size_t mark = text.find('?', start);
  const std::string_view rest = std::string_view(text).substr(start, mark - start);
  const std::size_t slash = rest.find('/');
  const std::string_view place = rest.substr(0, slash);
  const std::size_t colon = place.rfind(':');
  bool is_good =
      colon != std::string_view::npos && colon > 0 &&
      read_number(place.substr(colon + 1), address.port) &&
      (slash == std::string_view::npos || read_number(rest.substr(slash + 1), address.id));
  if (mark != std::string::npos) {
    for (const std::string_view option : split_cells(std::string_view(text).substr(mark + 1), '&'))
      is_good = is_good && read_option(option, address);
  }
  if (!is_good) {
    throw InputError(text +
                     ": not a stream's address. Write c37118://HOST:PORT[/ID], and perhaps "
                     "?listen=PORT&config=FILE");
  }
  address.origin = text.substr(0, start + place.size());
  address.host = place.substr(0, colon);
  std::erase_if(address.host, [](char c) { return c == '[' || c == ']'; });
  return address;
}

}  // namespace

bool is_address(const std::string& text) {
  return text.starts_with(kTcpScheme) || text.starts_with(kUdpScheme);
}

std::vector<Address> parse_addresses(const std::string& list) {
  std::vector<Address> addresses;
  for (const std::string_view text : split_cells(list, ','))
    addresses.push_back(parse_address(std::string(text)));
  return addresses;
}

std::set<std::string> origins_of(const std::string& list) {
  std::set<std::string> origins;
  for (const Address& address : parse_addresses(list)) origins.insert(address.origin);
  return origins;
}

}  // namespace gridid::io::c37118
