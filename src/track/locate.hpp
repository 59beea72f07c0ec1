#pragma once

#include <optional>
#include <string>
#include <vector>

#include "track/blame.hpp"
#include "track/outcome.hpp"
#include "track/samples.hpp"
#include "track/search.hpp"
#include "track/twins.hpp"

// What happened to a grid, from the few samples since.
namespace gridid::track {

struct Finding {
  Fit fit{};          ///< empty for a sparse change
  double cost = 0;    ///< as that of a Fit, on the whole grid
  bool fits = false;  ///< whether there is a change, and it leaves only noise
  bool full_rank = false;
  int least_samples = 1;
  std::optional<double> margin{};
  std::optional<Fit> close_rival{};
  SparseMatrix sparse_change{};
  /// The grid that the changes apply to, if the one before had branches on the wrong twins.
  std::optional<Rehung> rehung{};

  [[nodiscard]] const Grid& base(const Grid& before) const {
    return rehung ? rehung->grid : before;
  }
  [[nodiscard]] Outcome outcome(const Grid& before) const;
};

class Locator {
 public:
  /// It refers to `grid`. Once `effort` is used up, it finds nothing.
  Locator(const Grid& grid, const SensorNoise& noise, Stretch stretch, double& effort);
  Locator(const Locator&) = delete;
  Locator& operator=(const Locator&) = delete;

  [[nodiscard]] const BusSet& suspects();
  [[nodiscard]] std::optional<Blame> by_sensors(const Habits& habits);
  /// `earlier`, from the first of these samples, spares the thorough search while it still fits.
  [[nodiscard]] Finding by_hypotheses(const Finding& earlier = Finding());
  /// As `by_hypotheses`, but it gives up unless one change will do.
  [[nodiscard]] Finding by_one_hypothesis();
  /// Whether a single branch that opened or closed explains the samples.
  [[nodiscard]] bool is_one_switching();
  /// Earlier hypotheses, fitted again.
  [[nodiscard]] Finding by_refit(const Fit& earlier);
  /// The paper's adaptive lasso among the suspects, as it comes out.
  [[nodiscard]] Finding by_sparse_change(std::optional<double> lambda);
  /// The same, with the entries that it selects fitted without bias.
  [[nodiscard]] Finding by_refitted_sparse_change();

 private:
  [[nodiscard]] Finding finding_of(const Explanation& explanation);
  /// Challenges what `explain` gives, if that fits or is the last resort.
  template <class Explain>
  [[nodiscard]] Finding challenged(Explain explain, bool is_last_resort = false);
  /// One branch opened and another closed.
  [[nodiscard]] Finding by_transfer();
  [[nodiscard]] Finding by_any_number();
  [[nodiscard]] Finding by_earlier(const Finding& earlier);
  [[nodiscard]] Matrix sparse_change(const NodeList& nodes, std::optional<double> lambda) const;
  [[nodiscard]] Explanation judge_support(const NodeList& nodes, const Matrix& change);

  const Grid& grid_;
  SensorNoise noise_;
  Stretch stretch_;
  Deviations deviations_;
  double& effort_;
  Search search_;
  std::optional<BusSet> suspects_;
};

}  // namespace gridid::track
