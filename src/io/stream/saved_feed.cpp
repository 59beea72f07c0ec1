#include "io/stream/saved_feed.hpp"

#include <pcap/pcap.h>

#include <array>
#include <fstream>

#include "gridid/error.hpp"
#include "io/stream/packets.hpp"

namespace gridid::io::c37118 {
namespace {

class RawFeed final : public Feed {
 public:
  explicit RawFeed(const std::filesystem::path& path) : file_(path, std::ios::binary) {}

  bool pump(Aligner& aligner) override {
    std::array<char, 8192> bytes{};
    file_.read(bytes.data(), bytes.size());
    if (!flow_) flow_ = aligner.open_flow("", true);
    aligner.receive(*flow_, {bytes.data(), static_cast<std::size_t>(file_.gcount())}, !file_);
    return file_.good();
  }

 private:
  std::ifstream file_;
  std::optional<Flow> flow_;
};

/// Puts one direction of a TCP connection in order.
struct Connection {
  Flow flow;
  std::uint32_t expected = 0;
  std::deque<std::pair<std::uint32_t, std::string>> held{};

  /// Gives up on a gap once more than `patience` segments wait behind it.
  void deliver(Aligner& aligner, std::size_t patience) {
    const auto lead = [&](const auto& part) {
      return static_cast<std::int32_t>(part.first - expected);
    };
    while (!held.empty()) {
      const auto first =
          std::min_element(held.begin(), held.end(),
                           [&](const auto& a, const auto& b) { return lead(a) < lead(b); });
      if (lead(*first) > 0) {
        if (held.size() <= patience) return;
        aligner.receive(flow, {}, true);
        expected = first->first;
      }
      const std::size_t seen = expected - first->first;
      if (seen < first->second.size()) {
        aligner.receive(flow, std::string_view(first->second).substr(seen));
        expected += first->second.size() - seen;
      }
      held.erase(first);
    }
  }
};

class CaptureFeed final : public Feed {
 public:
  explicit CaptureFeed(const std::filesystem::path& path) : name_(path.string()) {
    std::array<char, PCAP_ERRBUF_SIZE> error{};
    capture_.reset(pcap_open_offline(path.c_str(), error.data()));
    if (!capture_) throw InputError(name_ + ": " + error.data() + ". Capture the stream again");
  }

  bool pump(Aligner& aligner) override {
    pcap_pkthdr* header = nullptr;
    const unsigned char* data = nullptr;
    const int result = pcap_next_ex(capture_.get(), &header, &data);
    if (result == 1) {
      const std::string packet(data, data + header->caplen);
      const std::size_t start = std::min(link_header(packet), packet.size());
      if (const auto segment = packets_.take(std::string_view(packet).substr(start))) {
        take(*segment, aligner);
      }
      return true;
    }
    // A capture that is cut off in its last packet is still good.
    if (result == PCAP_ERROR && std::feof(pcap_file(capture_.get())) == 0) {
      throw InputError(name_ + ": " + pcap_geterr(capture_.get()) + ". Repair it with pcapfix");
    }
    for (auto& entry : connections_) {
      entry.second.deliver(aligner, 0);
      aligner.receive(entry.second.flow, {}, true);
    }
    return false;
  }

 private:
  [[nodiscard]] std::size_t link_header(std::string_view packet) const {
    switch (pcap_datalink(capture_.get())) {
      case DLT_EN10MB: {
        std::size_t type = 12;
        while (field(packet, type, 2) == 0x8100 || field(packet, type, 2) == 0x88A8) type += 4;
        return type + 2;
      }
      case DLT_NULL:
      case DLT_LOOP:
        return 4;
      case DLT_LINUX_SLL:
        return 16;
      case DLT_LINUX_SLL2:
        return 20;
      case DLT_RAW:
      case DLT_IPV4:
      case DLT_IPV6:
        return 0;
      default:
        throw InputError(name_ + ": its link type is not supported. Capture on Ethernet");
    }
  }

  void take(const Segment& segment, Aligner& aligner) {
    constexpr std::size_t kMostConnections = 1024;
    constexpr std::size_t kPatience = 32;
    const std::string& key = segment.connection;
    if (segment.opens) connections_.erase(key);
    if (segment.payload.empty()) return;
    if (!connections_.contains(key)) {
      if (segment.payload.front() != kSync) return;
      if (connections_.size() == kMostConnections) {
        throw InputError(name_ + ": over 1024 connections. Filter the capture by port");
      }
      // A sender that connects again does so from another port.
      connections_.emplace(key,
                           Connection{aligner.open_flow(segment.host, segment.sequence.has_value()),
                                      segment.sequence.value_or(0)});
    }
    Connection& connection = connections_.at(key);
    if (segment.sequence) {
      connection.held.emplace_back(*segment.sequence, segment.payload);
      connection.deliver(aligner, kPatience);
    } else {
      aligner.receive(connection.flow, segment.payload);
    }
  }

  std::string name_;
  std::unique_ptr<pcap_t, void (*)(pcap_t*)> capture_{nullptr, &pcap_close};
  PacketReader packets_;
  std::map<std::string, Connection> connections_;
};

}  // namespace

std::unique_ptr<Feed> open_saved_feed(const std::filesystem::path& path) {
  std::error_code error;
  if (!std::filesystem::is_regular_file(path, error)) return nullptr;
  std::string start(4, '\0');
  std::ifstream(path, std::ios::binary).read(start.data(), 4);
  for (const std::uint32_t magic :
       {0xA1B2C3D4U, 0xD4C3B2A1U, 0xA1B23C4DU, 0x4D3CB2A1U, 0x0A0D0D0AU}) {
    if (field(start, 0, 4) == magic) return std::make_unique<CaptureFeed>(path);
  }
  if (start[0] == kSync || path.extension() == ".c37") return std::make_unique<RawFeed>(path);
  return nullptr;
}

}  // namespace gridid::io::c37118
