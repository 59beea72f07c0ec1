#include <fmt/format.h>

#include "gridid/identify.hpp"

namespace gridid {
namespace {

std::string regression_in_words(const RegressionSummary& fit) {
  std::string text = fmt::format("misfit     {:.1e} of the currents", fit.misfit);
  if (fit.lambda) {
    text +=
        fmt::format("\npenalty    lambda {:g}{}, solved to a duality gap of {:.1e}", *fit.lambda,
                    fit.gamma ? fmt::format(", gamma {:g}", *fit.gamma) : "", fit.duality_gap);
  }
  if (!fit.basis.empty()) text += fmt::format("\nbasis      {} nodes form Y22", fit.basis.size());
  return text;
}

}  // namespace

std::string IdentifySummary::brief() const {
  std::string text = fmt::format(
      "buses      {} ({} nodes), fed from {}\n"
      "branches   {}, {}\n"
      "samples    {}{}\n",
      buses, nodes, source_bus, branches,
      loops == 0 ? "radial" : fmt::format("with {} loop{}", loops, loops == 1 ? "" : "s"), samples,
      rank ? fmt::format(", voltage rank {} of {}", *rank, nodes) : "");
  text += regression
              ? regression_in_words(*regression)
              : fmt::format("residual   {:.1e} per unit, at a noise of {:.1e}", residual, noise);
  for (const std::string& notice : notices) text += "\nnote       " + notice;
  return text;
}

}  // namespace gridid
