#include "recording/memory_source.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <set>
#include <utility>

#include "gridid/error.hpp"

namespace gridid {
namespace {

void check_nodes(const std::vector<Node>& nodes) {
  std::set<std::string> seen;
  for (const Node& node : nodes) {
    if (node.bus.empty() || node.phase < 1 || node.phase > 3) {
      throw InputError(fmt::format(
          "recording: '{}' is no node. Give each node a bus name and a phase of 1, 2 or 3.",
          node.name()));
    }
    if (!seen.insert(node.name()).second) {
      throw InputError(
          fmt::format("recording: node {} appears twice. List each node once.", node.name()));
    }
  }
}

class MemorySource final : public SampleSource {
 public:
  MemorySource(std::vector<Node> nodes, Eigen::MatrixXcd voltages, Eigen::MatrixXcd currents)
      : layout_{"recording", std::move(nodes), {}},
        voltages_(std::move(voltages)),
        currents_(std::move(currents)) {
    check_nodes(layout_.nodes);
    const auto count = std::ssize(layout_.nodes);
    if (voltages_.cols() != count || currents_.cols() != count ||
        voltages_.rows() != currents_.rows()) {
      throw InputError(fmt::format(
          "recording: {} nodes, but the voltages are {} by {} and the currents {} by {}. Give both "
          "one row for each instant and one column for each node.",
          count, voltages_.rows(), voltages_.cols(), currents_.rows(), currents_.cols()));
    }
    for (std::size_t node = 0; node < layout_.nodes.size(); ++node) {
      add({Quantity::voltage, node, layout_.nodes[node].name() + ".v"});
    }
    for (std::size_t node = 0; node < layout_.nodes.size(); ++node) {
      const Channel channel{Quantity::injection, node, layout_.nodes[node].name() + ".i"};
      if ((samples_of(channel).array() != std::complex<double>()).any()) add(channel);
    }
  }

  [[nodiscard]] const SampleLayout& layout() const override { return layout_; }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<Reader>(*this);
  }

 private:
  class Reader final : public SampleReader {
   public:
    explicit Reader(const MemorySource& source) : source_(&source) {}

    std::optional<PendingBlock> next() override {
      const Eigen::Index total = source_->voltages_.rows();
      const Eigen::Index first = position_;
      const Eigen::Index rows = std::min(kBlockRows, total - first);
      if (rows == 0) return std::nullopt;
      position_ += rows;
      return PendingBlock{[source = source_, first, rows] { return source->block(first, rows); },
                          static_cast<double>(position_) / static_cast<double>(total)};
    }

   private:
    const MemorySource* source_;
    Eigen::Index position_ = 0;
  };

  [[nodiscard]] Eigen::MatrixXcd::ConstColXpr samples_of(const Channel& channel) const {
    const Eigen::MatrixXcd& all = channel.quantity == Quantity::voltage ? voltages_ : currents_;
    return all.col(static_cast<Eigen::Index>(channel.node));
  }

  void add(const Channel& channel) {
    const auto samples = samples_of(channel);
    if (samples.real().array().isInf().any() || samples.imag().array().isInf().any()) {
      throw InputError(fmt::format(
          "recording: {} holds an infinite value. Mark a missing value with NaN.", channel.label));
    }
    layout_.channels.push_back(channel);
  }

  [[nodiscard]] SampleBlock block(Eigen::Index first, Eigen::Index rows) const {
    SampleBlock block{Eigen::VectorXd::Constant(rows, std::numeric_limits<double>::quiet_NaN()),
                      Eigen::MatrixXcd(rows, std::ssize(layout_.channels))};
    Eigen::Index column = 0;
    for (const Channel& channel : layout_.channels) {
      block.values.col(column++) = samples_of(channel).segment(first, rows);
    }
    return block;
  }

  SampleLayout layout_;
  Eigen::MatrixXcd voltages_;
  Eigen::MatrixXcd currents_;
};

}  // namespace

std::shared_ptr<const SampleSource> make_memory_source(std::vector<Node> nodes,
                                                       Eigen::MatrixXcd voltages,
                                                       Eigen::MatrixXcd currents) {
  return std::make_shared<MemorySource>(std::move(nodes), std::move(voltages), std::move(currents));
}

}  // namespace gridid
