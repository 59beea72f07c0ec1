#include "io/stream/live_feed.hpp"

#include <algorithm>
#include <asio/executor_work_guard.hpp>
#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <charconv>
#include <ctime>
#include <list>
#include <sstream>

#include "gridid/error.hpp"
#include "io/stream/notices.hpp"
#include "io/text/standard_input.hpp"

namespace gridid::io::c37118 {
namespace {

using namespace std::chrono_literals;
using Clock = Aligner::Clock;
constexpr std::string_view kTcpScheme = "c37118://";
constexpr std::string_view kUdpScheme = "c37118+udp://";
constexpr Clock::duration kFirstBackOff = 100ms;
constexpr Clock::duration kLongestBackOff = 5s;
constexpr Clock::duration kPatience = 5s;

struct Address {
  bool udp = false;
  std::string host;
  std::uint16_t port = 0;
  std::uint16_t id = 1;
};

bool read_number(std::string_view text, std::uint16_t& number) {
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && end == text.data() + text.size();
}

Address parse_address(const std::string& text) {
  Address address;
  address.udp = text.starts_with(kUdpScheme);
  std::string_view rest = text;
  rest.remove_prefix(address.udp                    ? kUdpScheme.size()
                     : text.starts_with(kTcpScheme) ? kTcpScheme.size()
                                                    : rest.size());
  const std::size_t slash = rest.find('/');
  const bool has_id = slash != std::string_view::npos;
  const std::string_view place = rest.substr(0, slash);
  const std::size_t colon = place.rfind(':');
  if (colon == std::string_view::npos || colon == 0 ||
      !read_number(place.substr(colon + 1), address.port) ||
      (has_id && !read_number(rest.substr(slash + 1), address.id))) {
    throw InputError(text + ": not a stream's address. Write c37118://HOST:PORT[/ID]");
  }
  address.host = place.substr(0, colon);
  std::erase_if(address.host, [](char c) { return c == '[' || c == ']'; });
  return address;
}

/// One peer. A connected UDP socket is read and written just as a TCP socket is.
class Link {
 public:
  Link(asio::io_context& io, const std::string& text, const StreamOptions& options,
       Aligner& aligner)
      : address_(parse_address(text)), options_(options), aligner_(aligner), socket_(io) {
    flow_.origin = text;
    asio::error_code error;
    for (const auto& entry :
         asio::ip::tcp::resolver(io).resolve(address_.host, std::to_string(address_.port), error)) {
      endpoints_.push_back(entry.endpoint());
    }
    if (endpoints_.empty()) throw InputError(text + ": " + error.message() + ". Check the host");
  }

  void advance() {
    if (ended_) return;
    if (!socket_.is_open()) {
      if (!busy_ && Clock::now() >= retry_) connect();
    } else if (!busy_) {
      heard_ = Clock::now();
      if (!aligner_.is_far_ahead(flow_.origin)) read();
    } else if (Clock::now() - heard_ > patience()) {
      drop("the peer is silent");
    }
  }
  [[nodiscard]] bool ended() const { return ended_; }
  [[nodiscard]] bool configured() const { return flow_.mapped != nullptr; }
  [[nodiscard]] std::string trouble() const { return flow_.origin + ": " + trouble_; }

 private:
  [[nodiscard]] Clock::duration patience() const {
    return kPatience + 2s * (configured() ? std::max(0, -flow_.mapped->rate) : 0);
  }

  void connect() {
    const asio::ip::tcp::endpoint& peer = endpoints_[attempts_++ % endpoints_.size()];
    asio::error_code error;
    const int kind = address_.udp ? SOCK_DGRAM : SOCK_STREAM;
    const int family = peer.protocol().family();
    socket_.assign({family, 0}, ::socket(family, kind, 0), error);
    if (error) return drop(error.message());
    busy_ = true;
    heard_ = Clock::now();
    socket_.async_connect(peer, [this](const asio::error_code& failure) {
      busy_ = false;
      if (!socket_.is_open()) return;
      if (failure) return drop(failure.message());
      flow_.decoder = {};
      started_ = false;
      send(Request::config2);
    });
  }

  void send(Request request) {
    const std::string frame = encode_command(
        {.id = address_.id, .second = static_cast<std::uint32_t>(std::time(nullptr))}, request);
    asio::error_code error;  // a broken connection shows in the next read
    socket_.non_blocking(true, error);
    socket_.send(asio::buffer(frame), 0, error);
    asked_ = Clock::now();
  }

  void read() {
    busy_ = true;
    socket_.async_read_some(asio::buffer(bytes_),
                            [this](const asio::error_code& error, std::size_t size) {
                              busy_ = false;
                              if (!socket_.is_open()) return;
                              if (error) return drop(error.message());
                              take(size);
                            });
  }

  void take(std::size_t size) {
    aligner_.receive(flow_, {bytes_.data(), size});
    if (!started_ && flow_.decoder.configuration()) {
      started_ = true;
      back_off_ = kFirstBackOff;
      trouble_.clear();
      send(Request::start);
      notify(options_, flow_.origin + ": connected", aligner_.counts());
    } else if (Clock::now() - asked_ > 1s && flow_.decoder.take_doubt()) {
      send(Request::config2);
    }
  }

  void drop(const std::string& cause) {
    asio::error_code ignored;
    socket_.close(ignored);
    aligner_.receive(flow_, {}, true);
    ended_ = options_.once && configured();
    retry_ = Clock::now() + back_off_;
    back_off_ = std::min(2 * back_off_, kLongestBackOff);
    const std::string text = cause == asio::error_code(asio::error::eof).message()
                                 ? "the peer closed the stream"
                                 : cause;
    if (std::exchange(trouble_, text) != text && configured()) {
      notify(options_, trouble() + (ended_ ? "" : "; connecting again"), aligner_.counts());
    }
  }

  Address address_;
  const StreamOptions& options_;
  Aligner& aligner_;
  asio::generic::stream_protocol::socket socket_;
  std::vector<asio::ip::tcp::endpoint> endpoints_;
  std::string bytes_ = std::string(kLongestFrame, '\0');
  std::string trouble_ = "no configuration arrived";
  Flow flow_;
  Clock::time_point retry_, heard_, asked_;
  Clock::duration back_off_ = kFirstBackOff;
  std::size_t attempts_ = 0;
  bool busy_ = false;
  bool started_ = false;
  bool ended_ = false;
};

class LiveFeed final : public Feed {
 public:
  LiveFeed(const std::string& addresses, StreamOptions options, Aligner& aligner)
      : options_(std::move(options)) {
    std::istringstream list(addresses);
    for (std::string text; std::getline(list, text, ',');) {
      links_.emplace_back(io_, text, options_, aligner);
    }
    const Clock::time_point deadline = Clock::now() + kPatience;
    for (const Link& link : links_) {
      while (!link.configured()) {
        if (!step() || Clock::now() > deadline) {
          throw InputError(link.trouble() + ". Check the address, the ID and that the server runs");
        }
      }
    }
  }

  bool pump(Aligner& /*aligner*/) override { return step(); }

 private:
  bool step() {
    for (Link& link : links_) link.advance();
    const auto work = asio::make_work_guard(io_);
    io_.restart();
    io_.run_one_for(50ms);
    return !stopped(options_) &&
           !std::all_of(links_.begin(), links_.end(), [](const Link& l) { return l.ended(); });
  }

  StreamOptions options_;
  asio::io_context io_;
  std::list<Link> links_;
};

class PipeFeed final : public Feed {
 public:
  PipeFeed(StreamOptions options, Aligner& aligner) : options_(std::move(options)) {
    while (!flow_.mapped && PipeFeed::pump(aligner)) {
    }
  }

  bool pump(Aligner& aligner) override {
    const std::optional<std::string> bytes = standard_input::read(50);
    aligner.receive(flow_, bytes.value_or(""), !bytes);
    return bytes && !stopped(options_);
  }

 private:
  StreamOptions options_;
  Flow flow_;
};

}  // namespace

bool is_live(const std::string& data) {
  return data == standard_input::kArgument || data.starts_with(kTcpScheme) ||
         data.starts_with(kUdpScheme);
}

std::unique_ptr<Feed> open_live_feed(const std::string& addresses, const StreamOptions& options,
                                     Aligner& aligner) {
  if (addresses == standard_input::kArgument) return std::make_unique<PipeFeed>(options, aligner);
  return std::make_unique<LiveFeed>(addresses, options, aligner);
}

}  // namespace gridid::io::c37118
