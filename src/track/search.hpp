#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <map>
#include <optional>
#include <vector>

#include "gridid/error.hpp"
#include "track/fit.hpp"
#include "track/grid.hpp"
#include "track/whitened.hpp"

namespace gridid::track {

/// The odds, as a natural logarithm, from which a place counts as the only one: 20,000 to 1.
inline constexpr double kDecisiveMargin = 10;

/// Rivals that cannot come so close are not fitted, so a margin is given as this at most.
inline constexpr double kWidestMargin = 30;

/// Thrown by a search that has used up the effort that it was allowed.
class OutOfEffort : public Error {
 public:
  OutOfEffort() : Error("the search takes too long") {}
};

/// A fit that is judged on the whole grid.
struct Explanation {
  Fit fit;                 ///< its cost includes the misfit elsewhere
  double mean_square = 0;  ///< of all whitened errors: 1 for noise as it was assumed
  bool fits = false;       ///< whether it is physical, and only noise is left
};

struct Verdict {
  Explanation best;
  std::optional<Explanation> rival;  ///< the best that lacks one of its changes

  [[nodiscard]] std::optional<double> margin() const;
  [[nodiscard]] bool is_unique() const;
};

/// Finds the changes of a grid that make a window likeliest. It refers to its arguments.
class Search {
 public:
  /// Each fit takes its work off `effort`, if that is given.
  Search(const Grid& grid, const Deviations& deviations, Eigen::VectorXd volts,
         const Window& window, double* effort = nullptr);

  /// Explanations in terms of changes among the suspects, best first. There is at least one.
  [[nodiscard]] std::vector<Explanation> explain(const BusSet& suspects);
  /// The same in terms of one change at or next to the suspects. There may be none.
  [[nodiscard]] std::vector<Explanation> explain_by_one(const BusSet& suspects);
  /// The same in terms of one branch that opens and one that closes.
  [[nodiscard]] std::vector<Explanation> explain_by_transfer(const BusSet& suspects);
  /// Tries each change of the best explanation in other forms and at the places around it.
  [[nodiscard]] Verdict challenge(std::vector<Explanation> explanations);
  /// The same changes at the same places, in the forms and with the values that fit best.
  [[nodiscard]] Explanation refit(const std::vector<Hypothesis>& hypotheses);
  [[nodiscard]] Explanation judge(std::vector<Hypothesis> hypotheses);
  /// Where the data is more exact than any noise that is assumed, so are these values.
  [[nodiscard]] Fit polish(const Explanation& explanation);

  [[nodiscard]] const Whitened& whitened() const { return whitened_; }
  [[nodiscard]] const LocalProblem& local(const BusSet& buses);

 private:
  class Beam;

  /// The few best sets of changes that restore the balance at all suspects.
  [[nodiscard]] std::vector<Fit> balance_in_turn(const BusSet& suspects);
  [[nodiscard]] Fit fitted(const LocalProblem& problem, std::vector<Hypothesis> hypotheses,
                           const NodeList& nodes);
  /// No change among these buses costs less.
  [[nodiscard]] double least_cost(const BusSet& buses);
  [[nodiscard]] bool could_fit(const BusSet& buses);
  [[nodiscard]] const std::vector<Hypothesis>& options(Site site, const BusSet& buses);
  /// Impedances that the model does not know, which are free whatever else happened.
  [[nodiscard]] std::vector<Hypothesis> gaps_among(const BusSet& buses);
  /// Whether they open a conductor beyond which the voltage stays up, with nothing to supply it.
  [[nodiscard]] bool strands_live_nodes(const std::vector<Hypothesis>& hypotheses) const;
  /// The best few ways to put something at one of `sites` in the place of one hypothesis.
  [[nodiscard]] std::vector<Explanation> replacements(const std::vector<Hypothesis>& hypotheses,
                                                      std::size_t which,
                                                      const std::vector<Site>& sites,
                                                      double most_cost);

  const Grid& grid_;
  const Deviations& deviations_;
  Eigen::VectorXd volts_;
  const Window& window_;
  double* effort_;
  Whitened whitened_;
  std::map<BusSet, double> least_costs_;
  std::map<BusSet, LocalProblem> locals_;
  std::map<Site, std::vector<Hypothesis>> options_;
};

}  // namespace gridid::track
