#include <algorithm>
#include <cmath>
#include <ctime>
#include <map>

#include "gridid/error.hpp"
#include "gridid/stream.hpp"
#include "io/stream/decoder.hpp"
#include "io/stream/notices.hpp"
#include "io/stream/server.hpp"
#include "recording/sample_source.hpp"

namespace gridid::io {
namespace {

using namespace c37118;
using Clock = std::chrono::steady_clock;

struct Plan {
  Configuration configuration;
  std::vector<Eigen::Index> columns;  ///< of each phasor in the frame
  double step = 1.0 / 30;             ///< stands in where samples have no time
};

Plan plan_for(const Recording& recording) {
  const recording::SampleLayout& layout = recording.source().layout();
  Plan plan;
  std::vector<std::string> buses;
  std::map<std::string, std::vector<Eigen::Index>> columns;
  for (Eigen::Index k = 0; k < std::ssize(layout.channels); ++k) {
    const std::string& bus = layout.nodes[layout.channels[k].node].bus;
    if (bus.size() > kNameSize) {
      throw InputError(layout.name + ": the name of bus " + bus +
                       " exceeds the 16 bytes of a C37.118 station. Shorten it");
    }
    if (!columns.contains(bus)) buses.push_back(bus);
    columns[bus].push_back(k);
  }
  for (const std::string& bus : buses) {
    Pmu& pmu = plan.configuration.pmus.emplace_back();
    pmu.station = bus;
    for (const Eigen::Index k : columns[bus]) {
      const recording::Channel& channel = layout.channels[k];
      const bool current = channel.quantity == Quantity::injection;
      const char phase = static_cast<char>('A' + layout.nodes[channel.node].phase - 1);
      pmu.phasors.push_back({.name = {current ? 'I' : 'V', phase}, .current = current});
      plan.columns.push_back(k);
    }
  }
  const auto reader = recording.source().open();
  const std::optional<recording::PendingBlock> first = reader->next();
  const Eigen::VectorXd times = first ? first->decode().times : Eigen::VectorXd();
  if (times.size() == 0) throw InputError(layout.name + ": no samples. Give a recording with some");
  if (times.size() > 1 && times(1) > times(0)) plan.step = times(1) - times(0);
  const double rate = plan.step <= 1 ? 1 / plan.step : -plan.step;
  plan.configuration.rate = static_cast<int>(std::lround(std::clamp(rate, -32767.0, 32767.0)));
  return plan;
}

/// One client's pass over the recording.
class Playback {
 public:
  Playback(Server& server, const Plan& plan, const ReplayOptions& options)
      : server_(server), plan_(plan), options_(options) {}

  /// Returns the number of frames sent.
  std::size_t play(const Recording& recording) {
    std::vector<std::complex<double>> phasors(plan_.columns.size());
    std::size_t sent = 0;
    auto time = static_cast<double>(std::time(nullptr));
    const auto reader = recording.source().open();
    while (const std::optional<recording::PendingBlock> pending = reader->next()) {
      const recording::SampleBlock block = pending->decode();
      for (Eigen::Index t = 0; t < block.values.rows(); ++t, ++sent) {
        const double last = time;
        time = std::isfinite(block.times(t)) ? block.times(t) : time + plan_.step;
        if (time < 0 || time >= 0xFFFFFFFF) {
          throw InputError(recording.name() +
                           ": C37.118 needs times from 1970 to 2106. Shift them");
        }
        wait(sent == 0 || options_.full_speed ? 0 : std::max(0.0, time - last));
        if (!server_.connected()) return sent;
        for (std::size_t k = 0; k < phasors.size(); ++k) {
          phasors[k] = block.values(t, plan_.columns[k]);
        }
        send(FrameType::data, time, data_body(plan_.configuration, options_.frequency, phasors));
      }
    }
    return sent;
  }

 private:
  void wait(double seconds) {
    using std::chrono::milliseconds;
    due_ += std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
    do {
      const auto left = std::chrono::ceil<milliseconds>(due_ - Clock::now());
      commands_.append(server_.receive(on_ ? std::max(left, milliseconds(0)) : milliseconds(50)));
      while (const auto frame = commands_.next()) obey(*frame);
    } while (server_.connected() && (!on_ || Clock::now() < due_));
  }

  void obey(std::string_view frame) {
    const std::string_view body = body_of(frame);
    if (prefix_of(frame).type != FrameType::command || body.size() < 2 || body[0] != 0) return;
    id_ = prefix_of(frame).id;
    const auto request = static_cast<Request>(body[1]);
    const auto now = static_cast<double>(std::time(nullptr));
    if (request == Request::start || request == Request::stop) {
      on_ = request == Request::start;
      due_ = Clock::now();
    } else if (request == Request::header) {
      send(FrameType::header, now, "A recording replayed by gridid");
    } else if (request == Request::config1 || request == Request::config2) {
      send(request == Request::config1 ? FrameType::config1 : FrameType::config2, now,
           configuration_body(plan_.configuration, options_.frequency));
    }
  }

  void send(FrameType type, double time, std::string_view body) {
    const std::uint32_t base = plan_.configuration.time_base;
    const long long ticks = std::llround(time * base);
    server_.send(encode_frame({type, id_, static_cast<std::uint32_t>(ticks / base),
                               static_cast<std::uint32_t>(ticks % base)},
                              body));
  }

  Server& server_;
  const Plan& plan_;
  const ReplayOptions& options_;
  FrameSplitter commands_;
  Clock::time_point due_ = Clock::now();
  std::uint16_t id_ = 1;
  bool on_ = false;
};

}  // namespace

}  // namespace gridid::io

namespace gridid {

void replay(const Recording& recording, const ReplayOptions& options) {
  const io::Plan plan = io::plan_for(recording);
  // The longest frame, refused before anyone connects.
  std::ignore =
      io::c37118::encode_frame({}, configuration_body(plan.configuration, options.frequency));
  io::c37118::Server server(options);
  if (options.on_listening) options.on_listening(server.port());
  while (server.accept()) {
    const std::size_t sent = io::Playback(server, plan, options).play(recording);
    server.hang_up();
    io::c37118::notify(options.stream, "a client was served", {.frames = sent});
    if (options.stream.once && sent > 0) return;
  }
}

}  // namespace gridid
