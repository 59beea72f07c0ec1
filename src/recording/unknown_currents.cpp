#include "recording/unknown_currents.hpp"

#include <algorithm>
#include <utility>

namespace gridid::recording {
namespace {

class UnknownCurrents final : public SampleSource {
 public:
  UnknownCurrents(const SampleSource& source, const std::vector<std::string>& buses)
      : source_(&source), layout_(source.layout()) {
    std::ranges::copy(buses, std::back_inserter(layout_.unmetered));
    for (Eigen::Index k = 0; const Channel& channel : layout_.channels) {
      if (channel.quantity == Quantity::injection &&
          std::ranges::count(buses, layout_.nodes[channel.node].bus) > 0)
        unknown_.push_back(k);
      ++k;
    }
  }

  [[nodiscard]] const SampleLayout& layout() const override { return layout_; }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<Reader>(*this);
  }

 private:
  class Reader final : public SampleReader {
   public:
    explicit Reader(const UnknownCurrents& owner) : owner_(&owner), whole_(owner.source_->open()) {}

    std::optional<PendingBlock> next() override {
      std::optional<PendingBlock> pending = whole_->next();
      if (!pending) return pending;
      return PendingBlock{[owner = owner_, decode = std::move(pending->decode)] {
                            SampleBlock block = decode();
                            block.values(Eigen::all, owner->unknown_).setZero();
                            return block;
                          },
                          pending->done};
    }

   private:
    const UnknownCurrents* owner_;
    std::unique_ptr<SampleReader> whole_;
  };

  const SampleSource* source_;
  SampleLayout layout_;
  std::vector<Eigen::Index> unknown_;  ///< channels
};

}  // namespace

std::shared_ptr<const SampleSource> with_unknown_currents(const SampleSource& source,
                                                          const std::vector<std::string>& buses) {
  return std::make_shared<UnknownCurrents>(source, buses);
}

}  // namespace gridid::recording
