#include "io/stream/stream_source.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "gridid/error.hpp"
#include "io/recordings/column_names.hpp"
#include "io/stream/live_feed.hpp"
#include "io/stream/notices.hpp"
#include "io/stream/saved_feed.hpp"

namespace gridid::io::c37118 {
namespace {

using Clock = Aligner::Clock;
constexpr auto kLongestWait = std::chrono::milliseconds(500);

/// 1 to 3 for VA, VAN, VAPM, V L1 and their like, else 0. V1 and V2 are sequence components.
int phase_of(const Column& column) {
  const std::optional<ColumnName> name = parse_column_name(column.name + "_re");
  const std::optional<ColumnName> polar = parse_column_name(column.name);
  const std::optional<ColumnName>& known = name ? name : polar;
  const bool is_phase = known && known->node.bus.empty() && !known->may_be_sequence &&
                        (known->quantity == Quantity::injection) == column.current;
  return is_phase ? known->node.phase : 0;
}

bool has_phase_current(const std::vector<Column>& columns, const std::string& station) {
  return std::any_of(columns.begin(), columns.end(), [&](const Column& column) {
    return column.current && column.station == station && phase_of(column) != 0;
  });
}

struct Mapping {
  recording::SampleLayout layout;
  std::vector<std::size_t> columns;  ///< of each channel
  std::string unused;
};

Mapping by_name(const std::string& name, const std::vector<Column>& columns) {
  Mapping mapping;
  mapping.layout.name = name;
  std::map<std::string, int> uses;
  for (const Column& column : columns) {
    std::string label = column.station + '.' + column.name;
    if (const int use = ++uses[label]; use > 1) label += '#' + std::to_string(use);
    mapping.columns.push_back(mapping.columns.size());
    mapping.layout.channels.push_back({.label = label});
  }
  return mapping;
}

Mapping by_node(const std::string& name, const std::vector<Column>& columns) {
  constexpr std::size_t kLongestList = 300;
  const std::string remedy =
      ". See every phasor with gridid convert --all-channels, and name them in a site file";
  Mapping mapping;
  mapping.layout.name = name;
  std::vector<Node>& nodes = mapping.layout.nodes;
  std::set<std::pair<std::size_t, bool>> seen;
  for (const bool current : {false, true}) {
    for (std::size_t k = 0; k < columns.size(); ++k) {
      if (columns[k].current != current) continue;
      const std::string label = columns[k].station + '.' + columns[k].name;
      const Node node{columns[k].station, phase_of(columns[k])};
      const std::size_t place = std::find(nodes.begin(), nodes.end(), node) - nodes.begin();
      // Leaving it out would say that its bus injects nothing.
      if (current && place == nodes.size() && !has_phase_current(columns, node.bus)) {
        throw InputError(std::string(name).append(": no node matches ").append(label + remedy));
      }
      if (node.phase == 0 || node.bus.empty() || (current && place == nodes.size())) {
        if (mapping.unused.size() < kLongestList) {
          mapping.unused += (mapping.unused.empty() ? "" : ", ") + label;
        } else if (!mapping.unused.ends_with("...")) {
          mapping.unused += ", ...";
        }
        continue;
      }
      if (!seen.emplace(place, current).second) {
        throw InputError(std::string(name).append(": two phasors claim ").append(label + remedy));
      }
      if (place == nodes.size()) nodes.push_back(node);
      mapping.layout.channels.push_back(
          {current ? Quantity::injection : Quantity::voltage, place, label});
      mapping.columns.push_back(k);
    }
  }
  if (nodes.empty()) {
    throw InputError(name + ": no voltage is named VA, VB or VC among " + mapping.unused + remedy);
  }
  if (mapping.layout.channels.size() == nodes.size()) {
    throw InputError(name + ": no phasor is typed as a current and named IA, IB or IC" + remedy);
  }
  return mapping;
}

struct Pass {
  std::unique_ptr<Aligner> aligner = std::make_unique<Aligner>();
  std::unique_ptr<Feed> feed;
};

class StreamReader final : public recording::SampleReader {
 public:
  StreamReader(Pass pass, const Mapping& mapping, const StreamOptions& options)
      : pass_(std::move(pass)),
        mapping_(mapping),
        options_(options),
        live_(mapping.layout.is_live) {}

  std::optional<recording::PendingBlock> next() override {
    std::vector<Aligner::Row> rows;
    while (std::ssize(rows) < recording::kBlockRows) {
      if (std::optional<Aligner::Row> row = pass_.aligner->pop(overdue())) {
        rows.push_back(std::move(*row));
      } else if (!pass_.feed || (live_ && !rows.empty())) {
        break;
      } else if (stopped(options_) || !pass_.feed->pump(*pass_.aligner)) {
        pass_.feed.reset();
        notify(options_, mapping_.layout.name + ": ended", pass_.aligner->counts());
      }
    }
    if (rows.empty()) return std::nullopt;
    return recording::PendingBlock{.decode = [rows = std::move(rows), &columns = mapping_.columns] {
      recording::SampleBlock block{Eigen::VectorXd(rows.size()),
                                   Eigen::MatrixXcd(rows.size(), columns.size())};
      for (Eigen::Index t = 0; t < block.values.rows(); ++t) {
        const auto& values = rows[t].values;
        block.times(t) = rows[t].time;
        for (Eigen::Index k = 0; k < block.values.cols(); ++k) {
          block.values(t, k) = columns[k] < values.size() ? values[columns[k]]
                                                          : std::complex(base::kNan, base::kNan);
        }
      }
      return block;
    }};
  }

 private:
  [[nodiscard]] Clock::time_point overdue() const {
    if (!pass_.feed) return Clock::time_point::max();
    return live_ ? Clock::now() - kLongestWait : Clock::time_point::min();
  }

  Pass pass_;
  const Mapping& mapping_;
  const StreamOptions& options_;
  bool live_;
};

class StreamSource final : public SampleSource {
 public:
  StreamSource(const std::string& data, StreamOptions options, bool all_channels)
      : options_(std::move(options)) {
    Aligner& aligner = *live_.aligner;
    if (is_live(data)) {
      live_.feed = open_live_feed(data, options_, aligner);
    } else {
      // A sender may first appear anywhere in the file.
      for (const auto feed = open_saved_feed(data); feed->pump(aligner);) {
        while (aligner.pop(Clock::time_point::max())) {
        }
      }
    }
    columns_ = aligner.columns();
    if (columns_.empty()) {
      throw InputError(data +
                       ": no C37.118 configuration frame names a phasor. Start the capture before "
                       "the client connects");
    }
    aligner.fix_columns(columns_);
    mapping_ = all_channels ? by_name(data, columns_) : by_node(data, columns_);
    mapping_.layout.is_live = is_live(data);
    if (!mapping_.unused.empty()) {
      mapping_.layout.notices.push_back("left out, as they match no node: " + mapping_.unused);
    }
  }

  [[nodiscard]] const recording::SampleLayout& layout() const override { return mapping_.layout; }

  [[nodiscard]] std::unique_ptr<recording::SampleReader> open() const override {
    const std::string& name = mapping_.layout.name;
    Pass pass;
    if (is_live(name)) {
      pass = std::move(live_);
    } else {
      pass.aligner->fix_columns(columns_);
      pass.feed = open_saved_feed(name);
    }
    if (!pass.feed)
      throw InputError(name + ": cannot be read again. Record it with gridid convert");
    return std::make_unique<StreamReader>(std::move(pass), mapping_, options_);
  }

 private:
  StreamOptions options_;
  mutable Pass live_;  ///< its only pass
  std::vector<Column> columns_;
  Mapping mapping_;
};

}  // namespace

std::shared_ptr<const SampleSource> open_stream(const std::string& data,
                                                const StreamOptions& options, bool all_channels) {
  if (!is_live(data) && !open_saved_feed(data)) return nullptr;
  return std::make_shared<StreamSource>(data, options, all_channels);
}

}  // namespace gridid::io::c37118
