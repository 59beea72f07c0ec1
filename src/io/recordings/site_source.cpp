// The devices of a site file, wired into one recording.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "base/text.hpp"
#include "gridid/error.hpp"
#include "io/recordings/read_file.hpp"
#include "io/recordings/site_file.hpp"
#include "io/stream/address.hpp"
#include "io/stream/stream_source.hpp"
#include "io/text/csv_cells.hpp"
#include "recording/common_terms.hpp"
#include "recording/device_join.hpp"

namespace gridid::io {
namespace {

/// One of a device's phasors in one of its parts.
struct Tap {
  std::size_t device = 0;
  Node node;
  Quantity quantity = Quantity::voltage;
  std::size_t joined = 0;  ///< the JoinedDevice, and its part and channel
  std::size_t part = 0;
  Index channel = 0;
  recording::Sense sense = recording::Sense::phase;
};

[[noreturn]] void fail(const Device& device, std::string_view problem) {
  throw InputError(fmt::format("{}: {}", device.place, problem));
}

class SiteBuilder {
 public:
  SiteBuilder(std::vector<Device> devices, const std::string& name) : devices_(std::move(devices)) {
    layout_.name = name;
  }

  std::shared_ptr<const SampleSource> build(const StreamOptions& options) && {
    open_streams(options);
    for (std::size_t k = 0; k < devices_.size() && !layout_.is_live; ++k) open_files(k);
    wire_voltages();
    wire_currents();
    report();
    return recording::in_common_terms(
        recording::join_devices(std::move(layout_), std::move(terms_), std::move(joined_)));
  }

 private:
  /// The senders are aligned where they are read, so all of them make one part.
  void open_streams(const StreamOptions& options) {
    std::set<std::string> addresses;
    for (const Device& device : devices_) addresses.insert(device.stream);
    if (addresses == std::set<std::string>{""}) return;
    if (addresses.contains(""))
      fail(devices_.front(), "some devices have files and some a stream. Give all the same");
    std::optional<Signals> all =
        c37118::open_stream(fmt::format("{}", fmt::join(addresses, ",")), options);
    if (!all || !all->is_live)
      fail(devices_.front(), "'stream' is no address. Write c37118://HOST:PORT");
    layout_.is_live = true;
    joined_.push_back({layout_.name, {{}}});
    PhasorColumns together{
        .layout = {.name = all->file, .nodes = {}, .channels = {}, .is_live = true}, .pairs = {}};
    for (std::size_t k = 0; k < devices_.size(); ++k) add_stream(k, *all, together);
    joined_.back().parts.back().source = as_phasors(std::move(*all), std::move(together));
  }

  void add_stream(std::size_t k, const Signals& all, PhasorColumns& together) {
    const std::string& address = devices_[k].stream;
    Signals own{.file = address, .notices = all.notices, .is_of_recorder = true};
    const std::set<std::string> origins = c37118::origins_of(address);
    std::vector<std::size_t> places;
    for (std::size_t place = 0; place < all.list.size(); ++place) {
      if (!origins.contains(all.list[place].origin)) continue;
      own.list.push_back(all.list[place]);
      places.push_back(place);
    }
    own.head.resize(0, std::ssize(places));
    const PhasorColumns found = pair_columns(own, devices_[k].rules);
    tap(k, found.layout, std::ssize(together.pairs));
    for (ColumnPair pair : found.pairs) {
      pair.first = places[pair.first];
      pair.second = places[pair.second];
      together.pairs.push_back(pair);
    }
  }

  void open_files(std::size_t k) {
    const Device& device = devices_[k];
    joined_.push_back(
        {device.bus.empty() ? device.files.front().string() : device.bus, {}, device.time_offset});
    for (const std::filesystem::path& path : device.files) {
      joined_.back().parts.push_back({open_file(path.string(), device.rules)});
      tap(k, joined_.back().parts.back().source->layout(), 0);
    }
  }

  /// The files of a device mostly have the same notes, which are told once.
  void keep_notices(const recording::SampleLayout& layout) {
    for (const std::string& notice : layout.notices) {
      std::string kind = notice;
      if (const std::size_t at = kind.find(layout.name); at != std::string::npos)
        kind.erase(at, layout.name.size());
      std::set<std::string>& files = told_[kind];
      if (files.empty()) notices_.emplace_back(kind, notice);
      files.insert(layout.name);
    }
  }

  void report() {
    for (const auto& [kind, notice] : notices_) {
      const std::set<std::string>& files = told_[kind];
      const std::string more =
          files.size() > 1 ? fmt::format(" and {} more files", files.size() - 1) : "";
      layout_.notices.push_back(
          kind == notice ? fmt::format("{} (in {}{})", notice, *files.begin(), more)
          : more.empty() ? notice
                         : fmt::format("{} (likewise in {} more files)", notice, files.size() - 1));
    }
    std::set<std::string> unused;
    for (const auto& [station, is_taken] : stations_) {
      if (!is_taken) unused.insert(station.second);
    }
    if (!unused.empty())
      layout_.notices.push_back("left out, as no device has them for its station: " +
                                listed({unused.begin(), unused.end()}));
  }

  void tap(std::size_t k, const recording::SampleLayout& layout, Index first_channel) {
    keep_notices(layout);
    const Device& device = devices_[k];
    std::set<std::string> buses;
    for (const Node& node : layout.nodes) buses.insert(base::ascii_lowercase(node.bus));
    const std::string wanted =
        base::ascii_lowercase(device.station.empty() ? device.bus : device.station);
    const bool takes_all =
        wanted.empty() ||
        (buses.size() == 1 && (device.station.empty() || !device.rules.columns.empty()));
    if (!takes_all && !buses.contains(wanted)) {
      fail(device, fmt::format("{} has no bus '{}', but {}. Give one of them as 'station'",
                               layout.name, wanted, base::name_some({buses.begin(), buses.end()})));
    }
    for (Index channel = 0; channel < std::ssize(layout.channels); ++channel) {
      Node node = layout.nodes[layout.channels[channel].node];
      const bool is_own = takes_all || base::ascii_lowercase(node.bus) == wanted;
      stations_[{layout.name, node.bus}] |= is_own;
      if (!is_own) continue;
      if (device.current != CurrentRole::none && std::ranges::count(layout.unmetered, node.bus) > 0)
        unmetered_.insert(device.bus.empty() ? node.bus : device.bus);
      if (!device.bus.empty()) node.bus = device.bus;
      taps_.push_back({k, node, layout.channels[channel].quantity, joined_.size() - 1,
                       joined_.back().parts.size() - 1, first_channel + channel,
                       layout.channels[channel].sense});
    }
  }

  /// The channel counts each device that feeds it once, in however many parts.
  void wire(const Tap& tap, const Node& node, double factor) {
    const auto known = nodes_.find(node.name());
    if (known == nodes_.end()) {
      fail(devices_[tap.device],
           fmt::format("no device measures the voltage of {}, which this current enters. Add one",
                       node.name()));
    }
    const auto [entry, is_new] =
        channels_.try_emplace({node.name(), tap.quantity}, std::ssize(layout_.channels));
    if (is_new) {
      layout_.channels.push_back({tap.quantity, known->second,
                                  node.name() + (tap.quantity == Quantity::voltage ? ".v" : ".i"),
                                  tap.sense});
      terms_.push_back(0);
    }
    if (layout_.channels[entry->second].sense != tap.sense)
      fail(
          devices_[tap.device],
          fmt::format("it measures {} in another way than a file before it does. Export them alike",
                      node.name()));
    if (feeds_.emplace(entry->second, tap.device).second) ++terms_[entry->second];
    joined_[tap.joined].parts[tap.part].wires.push_back({tap.channel, entry->second, factor});
  }

  /// Where several devices measure a voltage, the first is taken, and one to ground before others.
  void wire_voltages() {
    std::set<std::string> to_ground;
    for (const Tap& tap : taps_) {
      if (tap.quantity == Quantity::voltage && tap.sense == recording::Sense::phase)
        to_ground.insert(tap.node.bus);
    }
    std::map<std::string, std::size_t> owners;
    for (const Tap& tap : taps_) {
      const bool is_of_phase = tap.sense == recording::Sense::phase;
      if (tap.quantity != Quantity::voltage || (!is_of_phase && to_ground.contains(tap.node.bus)))
        continue;
      for (const int phase : is_of_phase ? std::vector{tap.node.phase} : std::vector{1, 2, 3}) {
        const Node node{tap.node.bus, phase};
        if (nodes_.try_emplace(node.name(), layout_.nodes.size()).second)
          layout_.nodes.push_back(node);
      }
      if (owners.try_emplace(tap.node.name(), tap.device).first->second != tap.device) continue;
      wire(tap, tap.node, devices_[tap.device].voltage_scale);
      voltage_taps_.try_emplace(tap.node.bus, tap);
    }
  }

  /// From its first samples. A stream has none yet, and counts as of one level.
  [[nodiscard]] double volts_at(const std::string& bus) const {
    const auto tap = voltage_taps_.find(bus);
    if (layout_.is_live || tap == voltage_taps_.end()) return 1;
    const auto reader = joined_[tap->second.joined].parts[tap->second.part].source->open();
    const std::optional<recording::PendingBlock> first = reader->next();
    const Eigen::ArrayXd sizes =
        first ? Eigen::ArrayXd(first->decode().values.col(tap->second.channel).cwiseAbs())
              : Eigen::ArrayXd();
    return sizes.size() > 0 ? sizes.isNaN().select(0, sizes).maxCoeff() *
                                  std::abs(devices_[tap->second.device].voltage_scale)
                            : 1;
  }

  /// A bus with a sensor for its own injection takes that. Any other injects what leaves it through
  /// the measured branches, each known at its own end or else at the far one.
  void wire_currents() {
    std::set<std::string> direct;
    std::set<std::string> unknown = unmetered_;
    std::set<std::pair<std::string, std::string>> measured_ends;
    for (const Tap& tap : taps_) {
      const Device& device = devices_[tap.device];
      const bool is_current = tap.quantity == Quantity::injection;
      if (is_current && !device.states_current && !device.bus.empty()) {
        fail(
            device,
            R"(say what its current is: current = "load", "injection" or "unknown", or current_to or current_from a bus)");
      }
      if (device.current == CurrentRole::unknown) unknown.insert(tap.node.bus);
      if (is_current && device.current == CurrentRole::branch)
        measured_ends.emplace(device.bus, device.other_end);
      if (device.current == CurrentRole::none ||
          (is_current && device.current <= CurrentRole::load))
        direct.insert(tap.node.bus);
    }
    for (std::size_t k = 0; k < devices_.size(); ++k) {
      const Device& device = devices_[k];
      const auto is_its_current = [&](const Tap& tap) {
        return tap.device == k && tap.quantity == Quantity::injection;
      };
      const bool is_used =
          device.current != CurrentRole::unknown && device.current != CurrentRole::none;
      if (device.states_current && is_used && std::ranges::none_of(taps_, is_its_current)) {
        fail(
            device,
            R"(no column of its current is recognised. Name them under 'columns', or write current = "none")");
      }
    }
    for (const auto& [near, far] : measured_ends) {
      // A transformer's current on one side does not tell that on the other.
      const double ratio = volts_at(near) / volts_at(far);
      if (voltage_taps_.contains(far) && !measured_ends.contains({far, near}) &&
          std::abs(std::log(ratio)) > 0.2)
        unknown.insert(far);
    }
    std::erase_if(unknown, [&](const std::string& bus) { return direct.contains(bus); });
    layout_.unmetered.assign(unknown.begin(), unknown.end());
    const auto is_derived = [&](const std::string& bus) {
      return !direct.contains(bus) && !unknown.contains(bus);
    };
    std::map<std::string, std::set<std::string>> other_ends;
    for (const Tap& tap : taps_) {
      const Device& device = devices_[tap.device];
      if (tap.quantity != Quantity::injection) continue;
      const bool is_branch = device.current == CurrentRole::branch;
      if (device.current <= CurrentRole::load || (is_branch && is_derived(device.bus)))
        wire(tap, tap.node, device.current_scale);
      if (is_branch && is_derived(device.bus)) other_ends[device.bus].insert(device.other_end);
      if (is_branch && is_derived(device.other_end) && voltage_taps_.contains(device.other_end) &&
          !measured_ends.contains({device.other_end, device.bus})) {
        wire(tap, {device.other_end, tap.node.phase}, -device.current_scale);
        other_ends[device.other_end].insert(device.bus);
      }
    }
    for (const auto& [bus, others] : other_ends) {
      if (others.size() == 1) layout_.branch_currents.emplace_back(bus, *others.begin());
      for (const std::string& other : others) {
        if (!voltage_taps_.contains(other))
          layout_.notices.push_back(fmt::format(
              "no device measures the voltage of {}, which the current of {} enters", other, bus));
      }
    }
  }

  std::vector<Device> devices_;
  std::vector<recording::JoinedDevice> joined_;
  std::vector<Tap> taps_;
  std::vector<std::pair<std::string, std::string>> notices_;  ///< without their file, and with it
  std::map<std::string, std::set<std::string>> told_;         ///< the files of each
  std::map<std::pair<std::string, std::string>, bool>
      stations_;                     ///< by file and bus: whether taken
  std::set<std::string> unmetered_;  ///< as their files say
  recording::SampleLayout layout_;
  std::vector<int> terms_;
  std::map<std::string, std::size_t> nodes_;
  std::map<std::pair<std::string, Quantity>, Index> channels_;
  std::set<std::pair<Index, std::size_t>> feeds_;
  std::map<std::string, Tap> voltage_taps_;  ///< one for each bus
};

}  // namespace

std::shared_ptr<const SampleSource> open_site(const std::filesystem::path& path,
                                              const ReadOptions& options,
                                              const StreamOptions& stream) {
  return SiteBuilder(read_site_file(path, options), path.string()).build(stream);
}

}  // namespace gridid::io
