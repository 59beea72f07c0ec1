#pragma once

#include <optional>
#include <vector>

#include "track/noise.hpp"
#include "track/outcome.hpp"
#include "track/search.hpp"

// What happened to a grid, from the few samples since.
namespace gridid {

struct Finding {
  Outcome outcome;
  Fit fit{};          ///< empty for the paper's estimate
  bool fits = false;  ///< whether there is a change, and it leaves only noise
  bool full_rank = false;
  int least_samples = 1;
  std::optional<double> margin{};
  std::optional<std::vector<Change>> close_rival{};
};

class Locator {
 public:
  /// It refers to `grid` and `window`.
  Locator(const Grid& grid, const SensorNoise& noise, const Blind& blind, const Window& window);

  [[nodiscard]] BusSet suspects() const;
  [[nodiscard]] Finding by_hypotheses();
  /// Earlier hypotheses, fitted again.
  [[nodiscard]] Finding by_refit(const Fit& earlier);
  /// The paper's adaptive lasso on all of Y, as it comes out.
  [[nodiscard]] Finding by_sparse_change(std::optional<double> lambda);
  /// The same among the suspects only, with the entries that it selects fitted without bias.
  [[nodiscard]] Finding by_sparse_change_among_suspects();

 private:
  [[nodiscard]] Finding finding_of(const Explanation& explanation);
  [[nodiscard]] Matrix sparse_change(const NodeList& nodes, std::optional<double> lambda) const;
  [[nodiscard]] Explanation judge_support(const NodeList& nodes, const Matrix& change);

  const Grid& grid_;
  const Window& window_;
  Deviations deviations_;
  Search search_;
};

}  // namespace gridid
