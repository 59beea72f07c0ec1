#include "io/stream/server.hpp"

#include <poll.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>

#include "gridid/error.hpp"
#include "io/stream/notices.hpp"

namespace gridid::io::c37118 {
namespace {

using asio::ip::tcp;
constexpr std::chrono::milliseconds kTick{50};

bool ready(int descriptor, short event, std::chrono::milliseconds wait) {
  pollfd entry{descriptor, event, 0};
  return poll(&entry, 1, static_cast<int>(std::min(wait, kTick).count())) > 0;
}

}  // namespace

struct Server::Sockets {
  asio::io_context io;
  tcp::acceptor listener{io};
  tcp::socket client{io};
  asio::error_code error;
};

Server::Server(const ReplayOptions& options)
    : options_(options.stream), sockets_(std::make_unique<Sockets>()) {
  try {
    sockets_->listener = tcp::acceptor(sockets_->io, {asio::ip::make_address(options.address),
                                                      static_cast<std::uint16_t>(options.port)});
    sockets_->listener.non_blocking(true);
  } catch (const std::system_error& error) {
    throw OutputError("cannot listen on " + options.address + " port " +
                      std::to_string(options.port) + ": " + error.code().message() +
                      ". Choose another port, or an IP address of this machine");
  }
}

Server::~Server() = default;

int Server::port() const { return sockets_->listener.local_endpoint().port(); }

bool Server::accept() {
  Sockets& s = *sockets_;
  while (!stopped(options_)) {
    if (!ready(s.listener.native_handle(), POLLIN, kTick)) continue;
    if (s.listener.accept(s.client, s.error)) continue;
    s.client.non_blocking(true, s.error);
    s.client.set_option(tcp::no_delay(true), s.error);
    return true;
  }
  return false;
}

bool Server::connected() const { return sockets_->client.is_open() && !stopped(options_); }

std::string Server::receive(std::chrono::milliseconds wait) {
  Sockets& s = *sockets_;
  if (!connected() || !ready(s.client.native_handle(), POLLIN, wait)) return {};
  std::string bytes(1024, '\0');
  bytes.resize(s.client.read_some(asio::buffer(bytes), s.error));
  if (s.error && s.error != asio::error::would_block) s.client.close(s.error);
  return bytes;
}

void Server::send(std::string_view bytes) {
  Sockets& s = *sockets_;
  while (!bytes.empty() && connected()) {
    if (!ready(s.client.native_handle(), POLLOUT, kTick)) continue;
    bytes.remove_prefix(s.client.write_some(asio::buffer(bytes.data(), bytes.size()), s.error));
    if (s.error && s.error != asio::error::would_block) s.client.close(s.error);
  }
}

void Server::hang_up() {
  Sockets& s = *sockets_;
  s.client.shutdown(tcp::socket::shutdown_send, s.error);
  // Closing with a command unread would reset the connection and lose the last frames.
  for (int tick = 0; tick < 40 && connected(); ++tick) std::ignore = receive(kTick);
  s.client.close(s.error);
}

}  // namespace gridid::io::c37118
