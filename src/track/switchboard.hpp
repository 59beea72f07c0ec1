#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "gridid/update.hpp"
#include "network/elements.hpp"

namespace gridid::track {

/// A model, and what can be switched in it.
class Switchboard {
 public:
  /// Its `source_bus` and `source_volts` must be set.
  explicit Switchboard(Model model);

  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const network::Elements& parts() const { return parts_; }
  [[nodiscard]] std::size_t source() const { return source_; }
  /// The elements that are open.
  [[nodiscard]] const std::vector<network::SeriesElement>& ties() const { return ties_; }
  [[nodiscard]] BranchKind kind_of(std::size_t element) const {
    return model_.branches[element].kind;
  }

  [[nodiscard]] bool is_live(std::size_t bus) const { return bus == source_ || feeders_[bus]; }
  [[nodiscard]] bool is_on_loop(std::size_t element) const { return is_on_loop_[element]; }
  /// The elements on the way to the source.
  [[nodiscard]] std::vector<std::size_t> path_from(std::size_t bus) const;

  /// One switch that opens as a tie closes, so that the tie then feeds all beyond it.
  struct Transfer {
    std::size_t tie = 0;
    std::size_t element = 0;
    bool feeds_to_end = true;  ///< of the tie
  };
  [[nodiscard]] std::vector<Transfer> transfers() const;

  /// An element that opens, a tie that closes, and any other change of Y.
  struct Move {
    std::optional<std::size_t> opened{};
    std::optional<std::size_t> closed{};
    NodeList nodes{};
    Matrix added{};
  };
  [[nodiscard]] std::vector<Change> switchings_of(const Move& move) const;

  /// All places of elements and ties change with it.
  void make(const Move& move);

 private:
  void take_apart();

  Model model_;
  network::Elements parts_;
  std::size_t source_ = 0;
  std::vector<network::SeriesElement> ties_;
  std::vector<BranchKind> tie_kinds_;
  std::vector<std::optional<std::size_t>> feeders_;
  std::vector<bool> is_on_loop_;
};

}  // namespace gridid::track
