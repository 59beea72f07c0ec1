#include "io/stream/live_feed.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <asio/executor_work_guard.hpp>
#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/ip/udp.hpp>
#include <ctime>
#include <list>

#include "gridid/error.hpp"
#include "io/stream/address.hpp"
#include "io/stream/notices.hpp"
#include "io/stream/saved_feed.hpp"
#include "io/text/standard_input.hpp"

namespace gridid::io::c37118 {
namespace {

using namespace std::chrono_literals;
using asio::ip::udp;
using Clock = Aligner::Clock;
constexpr Clock::duration kFirstBackOff = 100ms;
constexpr Clock::duration kLongestBackOff = 5s;
constexpr Clock::duration kPatience = 5s;
constexpr Clock::duration kWaitForAnswer = 1s;
/// For the configurations of further devices on a link, unless data comes first.
constexpr Clock::duration kWaitForOthers = 300ms;

Configurations saved_configurations(const std::string& file) {
  Aligner aligner;
  for (const auto feed = open_saved_feed(file);
       feed && aligner.counts().frames == 0 && feed->pump(aligner);) {
  }
  if (aligner.configurations().empty()) {
    throw InputError(file +
                     ": no C37.118 configuration frame can be read from it. Give a saved stream or "
                     "a capture that has one");
  }
  return aligner.configurations();
}

/// One peer. A connected UDP socket is read and written just as a TCP socket is.
class Link {
 public:
  Link(asio::io_context& io, Address address, const StreamOptions& options, Aligner& aligner)
      : address_(std::move(address)),
        options_(options),
        aligner_(aligner),
        socket_(io),
        flow_(aligner.open_flow(address_.origin, !address_.udp)),
        datagrams_(aligner.open_flow(address_.origin, false)) {
    asio::error_code error;
    for (const auto& entry :
         asio::ip::tcp::resolver(io).resolve(address_.host, std::to_string(address_.port), error)) {
      endpoints_.push_back(entry.endpoint());
    }
    if (endpoints_.empty())
      throw InputError(address_.origin + ": " + error.message() + ". Check the host");
    if (has_saved_configuration())
      aligner.configurations_of(address_.origin)
          .merge(saved_configurations(address_.configuration));
  }
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  /// Over UDP a device would otherwise send for ever.
  ~Link() {  // NOLINT(bugprone-exception-escape): a command is never too long for a frame
    if (started_ && socket_.is_open()) send(Request::stop);
  }

  void advance() {
    if (ended_) return;
    if (!socket_.is_open()) {
      if (!busy_ && Clock::now() >= retry_) connect();
    } else if (aligner_.is_far_ahead(address_.origin)) {
      heard_ = Clock::now();
    } else if (Clock::now() - heard_ > patience()) {
      drop("the peer is silent");
    } else if (is_connected_) {
      if (!busy_ && !shares_socket()) read();
      if (!flow_.decoder.is_configured() && !datagrams_.decoder.is_configured() &&
          requests_ < kRequests.size() && Clock::now() - asked_ > kWaitForAnswer)
        send(kRequests.at(requests_++));
    }
  }

  /// Where the peer's datagrams come in, and over UDP also whence the commands go.
  void listen_at(udp::socket& listener) { listener_ = &listener; }
  [[nodiscard]] udp::endpoint peer() const { return {endpoints_.front().address(), address_.port}; }
  [[nodiscard]] const Address& address() const { return address_; }
  void take_datagram(std::string_view bytes) { take(datagrams_, bytes); }

  [[nodiscard]] bool ended() const { return ended_; }
  [[nodiscard]] bool configured() const {
    return !aligner_.configurations_of(address_.origin).empty();
  }
  [[nodiscard]] bool has_data() const {
    return !flow_.mappings.empty() || !datagrams_.mappings.empty();
  }
  [[nodiscard]] std::string trouble() const { return address_.origin + ": " + trouble_; }

 private:
  /// Each after the one before has gone unanswered.
  static constexpr std::array kRequests{Request::config2, Request::config3, Request::config1};

  [[nodiscard]] bool has_saved_configuration() const { return !address_.configuration.empty(); }
  [[nodiscard]] bool shares_socket() const { return address_.udp && listener_ != nullptr; }

  [[nodiscard]] Clock::duration patience() const {
    int slowest = 0;
    for (const auto& [id, configuration] : aligner_.configurations_of(address_.origin))
      slowest = std::max(slowest, -configuration->rate);
    return kPatience + 2s * slowest;
  }

  void connect() {
    const asio::ip::tcp::endpoint& peer =
        endpoints_[listener_ != nullptr ? 0 : attempts_++ % endpoints_.size()];
    asio::error_code error;
    const int family = peer.protocol().family();
    socket_.assign({family, 0}, ::socket(family, address_.udp ? SOCK_DGRAM : SOCK_STREAM, 0),
                   error);
    if (error) return drop(error.message());
    busy_ = true;
    heard_ = Clock::now();
    socket_.async_connect(peer, [this](const asio::error_code& failure) {
      busy_ = false;
      if (!socket_.is_open()) return;
      if (failure) return drop(failure.message());
      flow_ = aligner_.open_flow(address_.origin, !address_.udp);
      datagrams_ = aligner_.open_flow(address_.origin, false);
      is_connected_ = true;
      requests_ = 1;
      send(kRequests.front());
      if (has_saved_configuration()) start();
    });
  }

  void send(Request request) {
    const std::string frame = encode_command(
        {.id = address_.id, .second = static_cast<std::uint32_t>(std::time(nullptr))}, request);
    asio::error_code error;  // a broken connection shows in the next read
    socket_.non_blocking(true, error);
    if (shares_socket())
      listener_->send_to(asio::buffer(frame), peer(), 0, error);
    else
      socket_.send(asio::buffer(frame), 0, error);
    asked_ = Clock::now();
  }

  void start() {
    started_ = true;
    send(Request::start);
  }

  void read() {
    busy_ = true;
    socket_.async_read_some(asio::buffer(bytes_),
                            [this](const asio::error_code& error, std::size_t size) {
                              busy_ = false;
                              if (!socket_.is_open()) return;
                              if (error) return drop(error.message());
                              take(flow_, {bytes_.data(), size});
                            });
  }

  void take(Flow& flow, std::string_view bytes) {
    heard_ = Clock::now();
    aligner_.receive(flow, bytes);
    if (!started_ && is_connected_ && flow.decoder.is_configured()) start();
    if (!trouble_.empty() && (flow.decoder.is_configured() || !flow.mappings.empty())) {
      back_off_ = kFirstBackOff;
      trouble_.clear();
      notify(options_, address_.origin + ": connected", aligner_.counts());
    } else if (started_ && Clock::now() - asked_ > kWaitForAnswer && flow.decoder.take_doubt()) {
      send(flow_.decoder.has_only_third() ? Request::config3 : Request::config2);
    }
  }

  void drop(const std::string& cause) {
    asio::error_code ignored;
    socket_.close(ignored);
    is_connected_ = started_ = false;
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
  udp::socket* listener_ = nullptr;
  std::vector<asio::ip::tcp::endpoint> endpoints_;
  std::string bytes_ = std::string(kLongestFrame, '\0');
  std::string trouble_ = "no configuration arrived";
  Flow flow_;
  Flow datagrams_;  ///< that come to the listener
  Clock::time_point retry_, heard_, asked_;
  Clock::duration back_off_ = kFirstBackOff;
  std::size_t attempts_ = 0;
  std::size_t requests_ = 0;
  bool busy_ = false;
  bool is_connected_ = false;
  bool started_ = false;
  bool ended_ = false;
};

/// A port of ours to which peers send their datagrams. It takes those of its links' hosts only.
class Listener {
 public:
  /// It binds to the one address of ours that leads to the peer.
  Listener(asio::io_context& io, const Link& first) : socket_(io) {
    try {
      udp::socket probe(io);
      probe.connect(first.peer());
      socket_.open(first.peer().protocol());
      socket_.bind({probe.local_endpoint().address(), *first.address().listen});
    } catch (const asio::system_error& error) {
      throw InputError(
          fmt::format("{}: cannot listen on UDP port {}: {}. Choose a port that is free",
                      first.address().origin, *first.address().listen, error.code().message()));
    }
    receive();
  }

  void add(Link& link) {
    links_.push_back(&link);
    link.listen_at(socket_);
  }

 private:
  void receive() {
    socket_.async_receive_from(asio::buffer(bytes_), from_,
                               [this](const asio::error_code& error, std::size_t size) {
                                 if (error == asio::error::operation_aborted) return;
                                 if (!error) hand_over({bytes_.data(), size});
                                 receive();
                               });
  }

  void hand_over(std::string_view bytes) const {
    Link* chosen = nullptr;
    for (Link* link : links_) {
      if (link->peer().address() != from_.address()) continue;
      if (chosen == nullptr || link->address().id == prefix_of(bytes).id) chosen = link;
    }
    if (chosen != nullptr) chosen->take_datagram(bytes);
  }

  udp::socket socket_;
  udp::endpoint from_;
  std::string bytes_ = std::string(kLongestFrame, '\0');
  std::vector<Link*> links_;
};

class LiveFeed final : public Feed {
 public:
  LiveFeed(const std::string& addresses, StreamOptions options, Aligner& aligner)
      : options_(std::move(options)) {
    for (const Address& address : parse_addresses(addresses)) {
      Link& link = links_.emplace_back(io_, address, options_, aligner);
      if (address.listen)
        listeners_.try_emplace(*address.listen, io_, link).first->second.add(link);
    }
    Clock::time_point deadline = Clock::now() + kPatience;
    for (const Link& link : links_) {
      while (!link.configured()) {
        if ((!step() || Clock::now() > deadline) && !link.configured()) {
          throw InputError(link.trouble() +
                           ". Check the address, the ID and that the server runs; for a sender "
                           "that never answers, add ?config=FILE");
        }
      }
    }
    deadline = Clock::now() + kWaitForOthers;
    while (!std::ranges::all_of(links_, &Link::has_data) && Clock::now() < deadline && step()) {
    }
  }

  bool pump(Aligner& /*aligner*/) override { return step(); }

 private:
  bool step() {
    for (Link& link : links_) link.advance();
    const auto work = asio::make_work_guard(io_);
    io_.restart();
    io_.run_one_for(50ms);
    return !stopped(options_) && !std::ranges::all_of(links_, &Link::ended);
  }

  StreamOptions options_;
  asio::io_context io_;
  std::map<std::uint16_t, Listener> listeners_;
  std::list<Link> links_;
};

class PipeFeed final : public Feed {
 public:
  PipeFeed(StreamOptions options, Aligner& aligner)
      : options_(std::move(options)), flow_(aligner.open_flow("", true)) {
    while (flow_.mappings.empty() && PipeFeed::pump(aligner)) {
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
  return data == standard_input::kArgument || is_address(data);
}

std::unique_ptr<Feed> open_live_feed(const std::string& addresses, const StreamOptions& options,
                                     Aligner& aligner) {
  if (addresses == standard_input::kArgument) return std::make_unique<PipeFeed>(options, aligner);
  return std::make_unique<LiveFeed>(addresses, options, aligner);
}

}  // namespace gridid::io::c37118
