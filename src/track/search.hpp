#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <map>
#include <optional>
#include <vector>

#include "track/fit.hpp"
#include "track/grid.hpp"
#include "track/whitener.hpp"

namespace gridid {

/// The odds, as a natural logarithm, from which a place counts as the only one: 20,000 to 1.
inline constexpr double kDecisiveMargin = 10;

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
  Search(const Grid& grid, const Deviations& deviations, Eigen::VectorXd volts,
         const Window& window);

  /// Explanations in terms of changes among the suspects, best first. There is at least one.
  [[nodiscard]] std::vector<Explanation> explain(const BusSet& suspects);
  /// Tries each change of the best explanation in other forms and at the places around it.
  [[nodiscard]] Verdict challenge(std::vector<Explanation> explanations);
  /// The same changes at the same places, in the forms and with the values that fit best.
  [[nodiscard]] Explanation refit(const std::vector<Hypothesis>& hypotheses);
  [[nodiscard]] Explanation judge(std::vector<Hypothesis> hypotheses);
  /// Where the data is more exact than any noise that is assumed, so are these values.
  [[nodiscard]] Fit polish(const Explanation& explanation);

  [[nodiscard]] const LocalProblem& local(const BusSet& buses);

 private:
  class Peeling;

  [[nodiscard]] const std::vector<Hypothesis>& options(Site site, const BusSet& buses);
  /// Whether they open a conductor beyond which the voltage stays up, with nothing to supply it.
  [[nodiscard]] bool strands_live_nodes(const std::vector<Hypothesis>& hypotheses) const;
  /// The best few ways to put something at one of `sites` in the place of one hypothesis.
  [[nodiscard]] std::vector<Explanation> replacements(const std::vector<Hypothesis>& hypotheses,
                                                      std::size_t which,
                                                      const std::vector<Site>& sites);

  const Grid& grid_;
  const Deviations& deviations_;
  Eigen::VectorXd volts_;
  const Window& window_;
  std::map<BusSet, LocalProblem> locals_;
  std::map<Site, std::vector<Hypothesis>> options_;
};

}  // namespace gridid
