#include "recording/common_terms.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <numbers>
#include <set>
#include <utility>

#include "base/matrix.hpp"
#include "base/names.hpp"
#include "gridid/error.hpp"
#include "linalg/subspace.hpp"
#include "recording/transformed.hpp"

namespace gridid::recording {
namespace {

/// How one bus's voltages or currents are made from its channels.
struct Blend {
  std::vector<Index> channels;
  Matrix weights{};  ///< one row for each of those, one column a new channel
};

/// The sum that a channel reads of the three phases.
Eigen::RowVector3cd reading_of(Sense sense, int phase) {
  const auto unit = [](int one) { return Eigen::RowVector3cd::Unit((one - 1) % 3); };
  if (sense == Sense::phase) return unit(phase);
  if (sense == Sense::positive) {
    const Complex turn = std::polar(1.0, 2 * std::numbers::pi / 3);
    return Eigen::RowVector3cd(1, turn, turn * turn) / 3;
  }
  return (sense == Sense::to_next ? 1 : -1) * (unit(phase) - unit(phase + 1));
}

/// Why the recording is reduced.
std::string cause_in(const SampleLayout& given, bool is_positive) {
  std::set<std::string> buses;
  for (const Channel& channel : given.channels) {
    if (is_positive ? channel.sense == Sense::positive : channel.sense != Sense::phase)
      buses.insert(given.nodes[channel.node].bus);
  }
  return (is_positive ? "only the positive sequence is given at "
                      : "the voltage is measured line-to-line at ") +
         base::name_some({buses.begin(), buses.end()});
}

Matrix readings_of(const SampleLayout& given, const std::vector<Index>& channels) {
  Matrix readings(std::ssize(channels), 3);
  for (Index row = 0; row < readings.rows(); ++row) {
    const Channel& channel = given.channels[channels[row]];
    readings.row(row) = reading_of(channel.sense, given.nodes[channel.node].phase);
  }
  return readings;
}

SampleBlock blended(SampleBlock given, const std::vector<Blend>& blends) {
  const Index width = blends.front().weights.cols();
  Matrix values(given.values.rows(), width * std::ssize(blends));
  for (Index k = 0; const auto& [channels, weights] : blends)
    values.middleCols(width * k++, width) =
        Matrix(given.values(Eigen::all, channels)).lazyProduct(weights);
  return {std::move(given.times), std::move(values)};
}

}  // namespace

std::shared_ptr<const SampleSource> in_common_terms(std::shared_ptr<const SampleSource> source) {
  const SampleLayout& given = source->layout();
  const auto count = [&](Sense sense) {
    return std::ranges::count(given.channels, sense, &Channel::sense);
  };
  if (count(Sense::phase) == std::ssize(given.channels)) return source;
  const bool is_positive = count(Sense::positive) > 0;
  const Matrix wanted = is_positive ? Matrix(reading_of(Sense::positive, 1))
                                    : Matrix(Matrix::Identity(3, 3).array() - 1.0 / 3);
  SampleLayout layout = given;
  layout.nodes.clear();
  layout.channels.clear();
  std::map<std::string, std::size_t> first_nodes;
  std::map<std::pair<Quantity, std::size_t>, std::vector<Index>> groups;
  for (Index k = 0; const Channel& channel : given.channels) {
    const std::string& bus = given.nodes[channel.node].bus;
    const auto [first, is_new] = first_nodes.try_emplace(bus, layout.nodes.size());
    for (int phase = 1; is_new && phase <= wanted.rows(); ++phase)
      layout.nodes.push_back({bus, phase});
    // So that a bus with only currents is refused too.
    groups.try_emplace({Quantity::voltage, first->second});
    groups[{channel.quantity, first->second}].push_back(k++);
  }
  std::vector<Blend> blends;
  for (const auto& [key, channels] : groups) {
    const auto [quantity, first] = key;
    const Matrix readings = readings_of(given, channels);
    const Matrix weights = channels.empty() ? Matrix(wanted.rows(), 0)
                                            : wanted.lazyProduct(linalg::pseudo_inverse(readings));
    // A phase without a current injects nothing.
    if (quantity == Quantity::voltage && !weights.lazyProduct(readings).isApprox(wanted, 1e-9)) {
      throw InputError(fmt::format(
          "{}: {}. That takes all three phases of every bus, and {} has fewer. Record or export "
          "the voltage of each phase to ground, or leave that bus out.",
          given.name, cause_in(given, is_positive), layout.nodes[first].bus));
    }
    for (Index k = 0; k < wanted.rows(); ++k)
      layout.channels.push_back({quantity, first + k, given.channels[channels.front()].label});
    blends.push_back({channels, weights.transpose()});
  }
  layout.notices.push_back(
      cause_in(given, is_positive) +
      (is_positive
           ? ", so each bus's positive sequence stands as its phase 1, and impedances are Z1"
           : ", so the zero sequence is taken out of all voltages and currents, and only Z1 can be "
             "known"));
  return transformed(std::move(source), std::move(layout),
                     [blends](SampleBlock block) { return blended(std::move(block), blends); });
}

}  // namespace gridid::recording
