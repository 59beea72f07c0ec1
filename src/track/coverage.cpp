#include "track/coverage.hpp"

#include <algorithm>

namespace gridid::track {

Coverage::Coverage(std::vector<std::vector<std::size_t>> neighbours, std::vector<bool> is_hidden)
    : neighbours_(std::move(neighbours)),
      is_hidden_(std::move(is_hidden)),
      is_unseen_(is_hidden_.size(), false) {
  for (std::size_t first = 0; first < neighbours_.size(); ++first) {
    for (std::size_t bus = first;
         is_hidden_[bus] && !is_unseen_[bus] && neighbours_[bus].size() < 2;) {
      is_unseen_[bus] = true;
      if (neighbours_[bus].empty()) break;
      const std::size_t host = std::exchange(neighbours_[bus], {}).front();
      std::erase(neighbours_[host], bus);
      bus = host;
    }
  }
}

std::optional<Coverage::Ends> Coverage::section_at(std::size_t bus) const {
  if (!is_within(bus)) return std::nullopt;
  const auto end_beyond = [&](std::size_t next) {
    for (std::size_t last = bus; next != bus && is_within(next);) {
      const std::vector<std::size_t>& both = neighbours_[next];
      last = std::exchange(next, both[0] == last ? both[1] : both[0]);
    }
    return next;
  };
  const std::size_t one = end_beyond(neighbours_[bus][0]);
  const std::size_t other = end_beyond(neighbours_[bus][1]);
  return Ends(std::min(one, other), std::max(one, other));
}

}  // namespace gridid::track
