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

namespace gridid::recording {
namespace {

/// How one bus's voltages or currents are made from its channels.
struct Blend {
  std::vector<Index> channels;
  Matrix weights{};  ///< one row for each of those, one column a new channel
};

/// The sum that a channel reads of the three phases.
Eigen::RowVector3cd reading_of(const Channel& channel, int phase) {
  const auto unit = [](int one) { return Eigen::RowVector3cd::Unit((one - 1) % 3); };
  if (channel.sense == Sense::phase) return unit(phase);
  if (channel.sense == Sense::positive) {
    const Complex turn = std::polar(1.0, 2 * std::numbers::pi / 3);
    return Eigen::RowVector3cd(1, turn, turn * turn) / 3;
  }
  return (channel.sense == Sense::to_next ? 1 : -1) * (unit(phase) - unit(phase + 1));
}

class CommonTerms final : public SampleSource {
 public:
  CommonTerms(std::shared_ptr<const SampleSource> source, bool is_positive)
      : source_(std::move(source)), layout_(source_->layout()), is_positive_(is_positive) {
    const SampleLayout& given = source_->layout();
    layout_.nodes.clear();
    layout_.channels.clear();
    std::map<std::string, std::size_t> first_nodes;
    std::map<std::pair<Quantity, std::size_t>, Blend> blends;
    for (Index k = 0; const Channel& channel : given.channels) {
      const std::string& bus = given.nodes[channel.node].bus;
      const auto [first, is_new] = first_nodes.try_emplace(bus, layout_.nodes.size());
      for (int phase = 1; is_new && phase <= phases(); ++phase)
        layout_.nodes.push_back({bus, phase});
      blends[{channel.quantity, first->second}].channels.push_back(k++);
    }
    // So that a bus with only currents is refused.
    for (const auto& [bus, first] : first_nodes) blends[{Quantity::voltage, first}];
    for (auto& [key, blend] : blends) {
      const auto [quantity, first] = key;
      blend.weights = weights_for(blend.channels, quantity, layout_.nodes[first].bus);
      for (int k = 0; k < phases(); ++k)
        layout_.channels.push_back({quantity, first + k, given.channels[blend.channels[0]].label});
      blends_.push_back(std::move(blend));
    }
    layout_.notices.push_back(fmt::format(
        "{}, so {}", cause(),
        is_positive ? "each bus's positive sequence stands as its phase 1, and impedances are Z1"
                    : "the zero sequence is taken out of all voltages and currents, and only Z1 "
                      "can be known"));
  }

  [[nodiscard]] const SampleLayout& layout() const override { return layout_; }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<Reader>(*this);
  }

 private:
  class Reader final : public SampleReader {
   public:
    explicit Reader(const CommonTerms& owner) : owner_(&owner), given_(owner.source_->open()) {}

    std::optional<PendingBlock> next() override {
      std::optional<PendingBlock> pending = given_->next();
      if (!pending) return pending;
      return PendingBlock{[owner = owner_, decode = std::move(pending->decode)] {
                            return owner->blended(decode());
                          },
                          pending->done};
    }

   private:
    const CommonTerms* owner_;
    std::unique_ptr<SampleReader> given_;
  };

  [[nodiscard]] int phases() const { return is_positive_ ? 1 : 3; }

  [[nodiscard]] std::string cause() const {
    const SampleLayout& given = source_->layout();
    std::set<std::string> buses;
    for (const Channel& channel : given.channels) {
      if (is_positive_ ? channel.sense == Sense::positive : channel.sense != Sense::phase)
        buses.insert(given.nodes[channel.node].bus);
    }
    return fmt::format("{} {} at {}", is_positive_ ? "only the positive sequence" : "the voltage",
                       is_positive_ ? "is given" : "is measured line-to-line",
                       base::name_some({buses.begin(), buses.end()}));
  }

  [[nodiscard]] Matrix weights_for(const std::vector<Index>& channels, Quantity quantity,
                                   const std::string& bus) const {
    const SampleLayout& given = source_->layout();
    Matrix readings(std::ssize(channels), 3);
    for (Index row = 0; row < readings.rows(); ++row) {
      const Channel& channel = given.channels[channels[row]];
      readings.row(row) = reading_of(channel, given.nodes[channel.node].phase);
    }
    const Matrix wanted = is_positive_ ? Matrix(reading_of({{}, 0, "", Sense::positive}, 1))
                                       : Matrix(Matrix::Identity(3, 3).array() - 1.0 / 3);
    const Matrix weights = channels.empty() ? Matrix(wanted.rows(), 0)
                                            : wanted.lazyProduct(linalg::pseudo_inverse(readings));
    // A phase without a current injects nothing.
    if (quantity == Quantity::voltage && !weights.lazyProduct(readings).isApprox(wanted, 1e-9)) {
      throw InputError(fmt::format(
          "{}: {}. That takes all three phases of every bus, and {} has fewer. Record or export "
          "the voltage of each phase to ground, or leave that bus out.",
          given.name, cause(), bus));
    }
    return weights.transpose();
  }

  [[nodiscard]] SampleBlock blended(SampleBlock given) const {
    Matrix values(given.values.rows(), std::ssize(layout_.channels));
    for (Index first = 0; const auto& [channels, weights] : blends_) {
      values.middleCols(first, weights.cols()) =
          Matrix(given.values(Eigen::all, channels)).lazyProduct(weights);
      first += weights.cols();
    }
    return {std::move(given.times), std::move(values)};
  }

  std::shared_ptr<const SampleSource> source_;
  SampleLayout layout_;
  bool is_positive_;
  std::vector<Blend> blends_;  ///< in the order of the new channels
};

}  // namespace

std::shared_ptr<const SampleSource> in_common_terms(std::shared_ptr<const SampleSource> source) {
  const std::vector<Channel>& channels = source->layout().channels;
  if (std::ranges::count(channels, Sense::phase, &Channel::sense) == std::ssize(channels))
    return source;
  const bool is_positive = std::ranges::count(channels, Sense::positive, &Channel::sense) > 0;
  return std::make_shared<CommonTerms>(std::move(source), is_positive);
}

}  // namespace gridid::recording
