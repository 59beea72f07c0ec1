#include "io/recordings/recording_npz.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "base/constants.hpp"
#include "base/names.hpp"
#include "io/recordings/array_times.hpp"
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
  }

  NpzArray voltages;
  NpzArray currents;
};

Eigen::VectorXd read_times(const fs::path& path, Eigen::Index rows, const ReadOptions& options,
                           std::vector<std::string>& notices) {
  NpzArray array(path, "time", 1);
  if (array.rows() != rows) {
    array.fail(fmt::format("has {} entries. Give it one for each of the {} rows of v", array.rows(),
                           rows));
  }
  const std::string place = path.string() + ": the array 'time'";
  if (array.is_text()) return times_from_text(array.read_strings(), place, options, notices);
  const Eigen::VectorXd counts = array.read_rows(rows).real();
  if (array.time_unit().empty()) {
    const TimeNumbers kind = !array.is_floating()      ? TimeNumbers::whole
                             : array.item_bytes() == 4 ? TimeNumbers::single
                                                       : TimeNumbers::real;
    return times_from_numbers(counts, kind, place, options, notices);
  }
  const std::map<std::string, double> per_second{
      {"ns", 1e9},     {"us", 1e6},       {"ms", 1e3},       {"s", 1},
      {"m", 1 / 60.0}, {"h", 1 / 3600.0}, {"D", 1 / 86400.0}};
  if (!per_second.contains(array.time_unit()))
    array.fail("has an unusual unit. Convert it with astype('datetime64[ns]')");
  return times_from_faces(counts / per_second.at(array.time_unit()), place, options, notices);
}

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
  NpzReader(const fs::path& path, const recording::SampleLayout& layout,
            const Eigen::VectorXd& times)
      : layout_(&layout), times_(&times), arrays_(path, layout.nodes.size()) {}

  std::optional<recording::PendingBlock> next() override {
    const Eigen::Index total = arrays_.voltages.rows();
    const Eigen::Index rows = std::min(recording::kBlockRows, total - position_);
    if (rows == 0) return std::nullopt;
    recording::SampleBlock block{times_->size() > 0
                                     ? Eigen::VectorXd(times_->segment(position_, rows))
                                     : Eigen::VectorXd::Constant(rows, base::kNan),
                                 Eigen::MatrixXcd(rows, std::ssize(layout_->channels))};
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
  const Eigen::VectorXd* times_;
  Arrays arrays_;
  Eigen::Index position_ = 0;
};

class NpzSource final : public SampleSource {
 public:
  NpzSource(const fs::path& path, const ReadOptions& options)
      : path_(path), layout_{path.string(), read_nodes(path), {}} {
    Arrays arrays(path, layout_.nodes.size());
    std::vector<std::string> others = NpzArray::names_in(path);
    if (std::ranges::count(others, "time") > 0)
      times_ = read_times(path, arrays.voltages.rows(), options, layout_.notices);
    for (const char* name : {"nodes", "v", "i", "time"}) std::erase(others, name);
    if (!others.empty())
      layout_.notices.push_back("left out, as they are not nodes, v, i or time: " + listed(others));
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
    return std::make_unique<NpzReader>(path_, layout_, times_);
  }

 private:
  fs::path path_;
  recording::SampleLayout layout_;
  Eigen::VectorXd times_;  ///< empty if there are none
};

}  // namespace

std::shared_ptr<const SampleSource> open_recording_npz(const fs::path& path,
                                                       const ReadOptions& options) {
  return std::make_shared<NpzSource>(path, options);
}

}  // namespace gridid::io
