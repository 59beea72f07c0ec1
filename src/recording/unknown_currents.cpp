#include "recording/unknown_currents.hpp"

#include <algorithm>
#include <utility>

#include "recording/transformed.hpp"

namespace gridid::recording {

std::shared_ptr<const SampleSource> with_unknown_currents(const SampleSource& source,
                                                          const std::vector<std::string>& buses) {
  SampleLayout layout = source.layout();
  std::ranges::copy(buses, std::back_inserter(layout.unmetered));
  std::vector<Eigen::Index> unknown;
  for (Eigen::Index k = 0; const Channel& channel : layout.channels) {
    if (channel.quantity == Quantity::injection &&
        std::ranges::count(buses, layout.nodes[channel.node].bus) > 0)
      unknown.push_back(k);
    ++k;
  }
  std::shared_ptr<const SampleSource> unowned(std::shared_ptr<void>(), &source);
  return transformed(std::move(unowned), std::move(layout), [unknown](SampleBlock block) {
    block.values(Eigen::all, unknown).setZero();
    return block;
  });
}

}  // namespace gridid::recording
