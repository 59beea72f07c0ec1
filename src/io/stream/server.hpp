#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <string_view>

#include "gridid/stream.hpp"

namespace gridid::io::c37118 {

/// A TCP server for one client at a time. Every wait ends when the options say stop.
class Server {
 public:
  /// Throws OutputError.
  explicit Server(const ReplayOptions& options);
  ~Server();
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;

  [[nodiscard]] int port() const;
  /// False if stopped.
  [[nodiscard]] bool accept();
  [[nodiscard]] bool connected() const;
  /// What the client sends within `wait`.
  [[nodiscard]] std::string receive(std::chrono::milliseconds wait);
  void send(std::string_view bytes);
  /// Lets the client read all that was sent.
  void hang_up();

 private:
  struct Sockets;
  const StreamOptions& options_;
  std::unique_ptr<Sockets> sockets_;
};

}  // namespace gridid::io::c37118
