#include "io/recordings/recording_npz.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <set>
#include <utility>

#include "base/names.hpp"
#include "io/recordings/npz_array.hpp"
#include "io/text/csv_cells.hpp"

namespace gridid::io {
namespace {

namespace fs = std::filesystem;

std::vector<Node> read_nodes(const fs::path& path) {
  NpzArray array(path, "nodes", 1);
  std::vector<Node> nodes;
  std::set<std::string> seen;
  for (const std::string& name : array.read_strings()) {
    const auto node = base::node_named(name);
    if (!node || !seen.insert(name).second) {
      array.fail(fmt::format("holds '{}'{}. List each node once, as bus.phase with phase 1, 2 or 3",
                             quotable(name), node ? " twice" : ""));
    }
    nodes.push_back(*node);
  }
  if (nodes.empty()) array.fail("is empty. List the node of each column of v");
  return nodes;
}

/// The arrays that run in time, checked against each other.
struct Arrays {
  Arrays(const fs::path& path, std::size_t nodes) : voltages(path, "v", 2), currents(path, "i", 2) {
    for (const NpzArray* array : {&voltages, &currents}) {
      if (!array->is_complex()) array->fail("is not complex. Save phasors, with their angles");
      if (std::cmp_not_equal(array->columns(), nodes) || array->rows() != voltages.rows()) {
        array->fail(fmt::format(
            "is {} by {}. Give v and i one row for each instant, and a column for each of {} nodes",
            array->rows(), array->columns(), nodes));
      }
    }
    if (NpzArray::exists(path, "time")) times.emplace(path, "time", 1);
    if (times && times->rows() != voltages.rows()) {
      times->fail(fmt::format("has {} entries. Give it one for each of the {} rows of v",
                              times->rows(), voltages.rows()));
    }
  }

  NpzArray voltages;
  NpzArray currents;
  std::optional<NpzArray> times;
};

/// A column of zeros injects nothing, even if some of its rows are missing.
Eigen::Array<bool, 1, Eigen::Dynamic> injecting_columns(NpzArray& currents) {
  Eigen::Array<bool, 1, Eigen::Dynamic> nonzero(currents.columns());
  nonzero.setConstant(false);
  auto zero = nonzero;
  for (Eigen::Index left = currents.rows(); left > 0 && !nonzero.all();
       left -= recording::kBlockRows) {
    const Eigen::MatrixXcd rows = currents.read_rows(std::min(left, recording::kBlockRows));
    const Eigen::ArrayXXd sizes = rows.real().array().abs() + rows.imag().array().abs();
    nonzero = nonzero || (sizes > 0).colwise().any();
    zero = zero || (sizes == 0).colwise().any();
  }
  return nonzero || !zero;
}

class NpzReader final : public recording::SampleReader {
 public:
  NpzReader(const fs::path& path, const recording::SampleLayout& layout)
      : layout_(&layout), arrays_(path, layout.nodes.size()) {}

  std::optional<recording::PendingBlock> next() override {
    const Eigen::Index total = arrays_.voltages.rows();
    const Eigen::Index rows = std::min(recording::kBlockRows, total - position_);
    if (rows == 0) return std::nullopt;
    recording::SampleBlock block{
        Eigen::VectorXd::Constant(rows, std::numeric_limits<double>::quiet_NaN()),
        Eigen::MatrixXcd(rows, std::ssize(layout_->channels))};
    if (arrays_.times) block.times = arrays_.times->read_rows(rows).real();
    if ((block.times.array().abs() > 1e11).any()) {
      arrays_.times->fail("lies thousands of years away. Give seconds since 1970");
    }
    const Eigen::MatrixXcd voltages = read(arrays_.voltages, rows);
    const Eigen::MatrixXcd currents = read(arrays_.currents, rows);
    Eigen::Index column = 0;
    for (const recording::Channel& channel : layout_->channels) {
      const Eigen::MatrixXcd& all = channel.quantity == Quantity::voltage ? voltages : currents;
      block.values.col(column++) = all.col(static_cast<Eigen::Index>(channel.node));
    }
    position_ += rows;
    return recording::PendingBlock{[block = std::move(block)] { return block; },
                                   static_cast<double>(position_) / static_cast<double>(total)};
  }

 private:
  Eigen::MatrixXcd read(NpzArray& array, Eigen::Index rows) const {
    Eigen::MatrixXcd values = array.read_rows(rows);
    Eigen::Index row = 0;
    Eigen::Index node = 0;
    if ((values.real().array().isInf() || values.imag().array().isInf()).maxCoeff(&row, &node)) {
      array.fail(fmt::format("is infinite in row {} at {}. Mark a missing value with NaN",
                             position_ + row, layout_->nodes[node].name()));
    }
    return values;
  }

  const recording::SampleLayout* layout_;
  Arrays arrays_;
  Eigen::Index position_ = 0;
};

class NpzSource final : public SampleSource {
 public:
  explicit NpzSource(const fs::path& path)
      : path_(path), layout_{path.string(), read_nodes(path), {}} {
    Arrays arrays(path, layout_.nodes.size());
    const auto injecting = injecting_columns(arrays.currents);
    for (std::size_t node = 0; node < layout_.nodes.size(); ++node) {
      layout_.channels.push_back({Quantity::voltage, node, layout_.nodes[node].name() + ".v"});
    }
    for (std::size_t node = 0; node < layout_.nodes.size(); ++node) {
      if (!injecting[static_cast<Eigen::Index>(node)]) continue;
      layout_.channels.push_back({Quantity::injection, node, layout_.nodes[node].name() + ".i"});
    }
  }

  [[nodiscard]] const recording::SampleLayout& layout() const override { return layout_; }
  [[nodiscard]] std::unique_ptr<recording::SampleReader> open() const override {
    return std::make_unique<NpzReader>(path_, layout_);
  }

 private:
  fs::path path_;
  recording::SampleLayout layout_;
};

}  // namespace

std::shared_ptr<const SampleSource> open_recording_npz(const fs::path& path) {
  return std::make_shared<NpzSource>(path);
}

}  // namespace gridid::io
