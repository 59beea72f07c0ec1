#pragma once

#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

namespace gridid::track {

/// What buses without a sensor leave of a grid's shape. Hidden dead ends do not show at all, and
/// hidden buses in a row make one section, within which a change cannot be placed for certain.
class Coverage {
 public:
  using Ends = std::pair<std::size_t, std::size_t>;

  Coverage() = default;
  Coverage(std::vector<std::vector<std::size_t>> neighbours, std::vector<bool> is_hidden);

  [[nodiscard]] bool is_unseen(std::size_t bus) const { return is_unseen_[bus]; }
  /// The two buses that bound the section in which this bus lies, if it does in one.
  [[nodiscard]] std::optional<Ends> section_at(std::size_t bus) const;

 private:
  [[nodiscard]] bool is_within(std::size_t bus) const {
    return is_hidden_[bus] && neighbours_[bus].size() == 2;
  }

  std::vector<std::vector<std::size_t>> neighbours_;  ///< without the dead ends
  std::vector<bool> is_hidden_;
  std::vector<bool> is_unseen_;
};

}  // namespace gridid::track
