#include "recording/memory_source.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <set>
#include <utility>

#include "gridid/error.hpp"

namespace gridid::recording {
namespace {

void check_nodes(const SampleLayout& layout) {
  std::set<std::string> seen;
  for (const Node& node : layout.nodes) {
    if (node.bus.empty() || node.phase < 1 || node.phase > 3) {
      throw InputError(
          fmt::format("{}: '{}' is no node. Give each node a bus name and a phase of 1, 2 or 3.",
                      layout.name, node.name()));
    }
    if (!seen.insert(node.name()).second) {
      throw InputError(
          fmt::format("{}: node {} appears twice. List each node once.", layout.name, node.name()));
    }
  }
}

class MemoryReader final : public SampleReader {
 public:
  explicit MemoryReader(const SampleBlock& all) : all_(&all) {}

  std::optional<PendingBlock> next() override {
    const Eigen::Index total = all_->values.rows();
    const Eigen::Index first = position_;
    const Eigen::Index rows = std::min(kBlockRows, total - first);
    if (rows == 0) return std::nullopt;
    position_ += rows;
    const auto copy = [all = all_, first, rows] {
      return SampleBlock{all->times.segment(first, rows), all->values.middleRows(first, rows)};
    };
    return PendingBlock{copy, static_cast<double>(position_) / static_cast<double>(total)};
  }

 private:
  const SampleBlock* all_;
  Eigen::Index position_ = 0;
};

class MemorySource final : public SampleSource {
 public:
  MemorySource(SampleLayout layout, SampleBlock all)
      : layout_(std::move(layout)), all_(std::move(all)) {}

  [[nodiscard]] const SampleLayout& layout() const override { return layout_; }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<MemoryReader>(all_);
  }

 private:
  SampleLayout layout_;
  SampleBlock all_;
};

}  // namespace

std::shared_ptr<const SampleSource> make_memory_source(SampleLayout layout, SampleBlock samples) {
  return std::make_shared<MemorySource>(std::move(layout), std::move(samples));
}

std::shared_ptr<const SampleSource> make_memory_source(std::vector<Node> nodes,
                                                       Eigen::MatrixXcd voltages,
                                                       Eigen::MatrixXcd currents,
                                                       Eigen::VectorXd times,
                                                       const std::string& name) {
  SampleLayout layout{name, std::move(nodes), {}};
  check_nodes(layout);
  const auto count = std::ssize(layout.nodes);
  const Eigen::Index rows = voltages.rows();
  if (voltages.cols() != count || currents.cols() != count || currents.rows() != rows) {
    throw InputError(fmt::format(
        "{}: {} nodes, but the voltages are {} by {} and the currents {} by {}. Give both "
        "one row for each instant and one column for each node.",
        name, count, rows, voltages.cols(), currents.rows(), currents.cols()));
  }
  if (times.size() == 0) times.setConstant(rows, std::numeric_limits<double>::quiet_NaN());
  if (times.size() != rows || (times.array().abs() > kLatestTime).any()) {
    throw InputError(fmt::format(
        "{}: give one time for each of the {} samples, in seconds since 1970.", name, rows));
  }
  std::vector<Eigen::Index> injecting;
  for (std::size_t node = 0; node < layout.nodes.size(); ++node) {
    layout.channels.push_back({Quantity::voltage, node, layout.nodes[node].name() + ".v"});
  }
  for (Eigen::Index node = 0; node < count; ++node) {
    if ((currents.col(node).array() == std::complex<double>()).all()) continue;
    layout.channels.push_back(
        {Quantity::injection, static_cast<std::size_t>(node), layout.nodes[node].name() + ".i"});
    injecting.push_back(node);
  }
  SampleBlock all{std::move(times), std::move(voltages)};
  all.values.conservativeResize(Eigen::NoChange, std::ssize(layout.channels));
  all.values.rightCols(std::ssize(injecting)) = currents(Eigen::all, injecting);
  currents.resize(0, 0);
  for (Eigen::Index k = 0; k < all.values.cols(); ++k) {
    if (all.values.col(k).real().array().isInf().any() ||
        all.values.col(k).imag().array().isInf().any()) {
      throw InputError(fmt::format("{}: {} holds an infinite value. Mark a missing value with NaN.",
                                   name, layout.channels[k].label));
    }
  }
  return make_memory_source(std::move(layout), std::move(all));
}

void check_fits_memory(const std::string& name, double numbers) {
  constexpr double kMostBytes = 4e9;
  if (numbers * sizeof(double) <= kMostBytes) return;
  throw InputError(
      fmt::format("{}: it has to be held in memory, and would take over {:g} GB. Split it into "
                  "files that a site file joins, or give a CSV with one row for each instant, in "
                  "order of time.",
                  name, kMostBytes / 1e9));
}

SampleBlock read_whole(const SampleSource& source) {
  const auto channels = std::ssize(source.layout().channels);
  std::vector<SampleBlock> blocks;
  Eigen::Index rows = 0;
  for (const auto reader = source.open(); const auto pending = reader->next();) {
    rows += blocks.emplace_back(pending->decode()).times.size();
    check_fits_memory(source.layout().name, 2.0 * static_cast<double>(rows * channels));
  }
  SampleBlock all{Eigen::VectorXd(rows), Eigen::MatrixXcd(rows, channels)};
  for (; !blocks.empty(); blocks.pop_back()) {
    const SampleBlock& block = blocks.back();
    rows -= block.times.size();
    all.times.segment(rows, block.times.size()) = block.times;
    all.values.middleRows(rows, block.times.size()) = block.values;
  }
  return all;
}

}  // namespace gridid::recording
