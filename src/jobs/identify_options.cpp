#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "gridid/error.hpp"
#include "gridid/identify.hpp"

namespace gridid::jobs {
namespace {

void require(bool holds, const std::string& problem) {
  if (!holds) throw InputError(problem);
}

void validate_known(const std::vector<KnownEntry>& known) {
  std::set<std::pair<std::string, std::string>> seen;
  for (const auto& [node_i, node_j, siemens] : known) {
    const std::string entry = fmt::format("the known entry {},{}", node_i.name(), node_j.name());
    require(std::isfinite(std::abs(siemens)), entry + " is not finite; give it in siemens");
    require(seen.emplace(std::minmax(node_i.name(), node_j.name())).second,
            entry + " is given twice; give each pair of nodes once");
  }
}

}  // namespace

}  // namespace gridid::jobs

namespace gridid {

void IdentifyOptions::validate() const {
  const bool is_adaptive =
      method == Method::adaptive_lasso || (method == Method::low_rank && penalty != Penalty::lasso);
  jobs::require(threads.value_or(1) >= 1,
                fmt::format("threads is {}; give 1 or more", threads.value_or(1)));
  jobs::require(std::isfinite(from.value_or(0) + to.value_or(0)) && (!from || !to || *from < *to),
                "the time 'from' is not before the time 'to'; give the earlier one as 'from'");
  jobs::require(!penalty || method == Method::low_rank,
                "only the low-rank method has a choice of penalty; leave the penalty out");
  const bool is_penalised = method != Method::automatic && method != Method::ols;
  jobs::require(
      !tolerance || is_penalised,
      "only the methods lasso, adaptive-lasso and low-rank have a tolerance; leave it out");
  jobs::require(
      !tolerance || (*tolerance > 0 && *tolerance < 1),
      fmt::format("the tolerance is {}; give a number between 0 and 1", tolerance.value_or(0)));
  jobs::require(
      !lambda || is_penalised,
      "only the methods lasso, adaptive-lasso and low-rank have a lambda; choose one of them, "
      "or leave lambda out");
  jobs::require(!gamma || is_adaptive,
                "only the adaptive lasso has a gamma; choose it, or leave gamma out");
  jobs::require(hidden_buses || method == Method::automatic,
                "only the automatic method infers hidden buses; leave that option out");
  jobs::require(known.empty() || method != Method::automatic,
                "the automatic method cannot hold known entries fixed; choose another method");
  // Beyond these the squares of the weights leave the range of a double.
  jobs::require(!lambda || (*lambda >= 1e-30 && *lambda <= 1e30),
                fmt::format("lambda is {}; give a number from 1e-30 to 1e30", lambda.value_or(0)));
  jobs::require(
      !gamma || (*gamma > 0 && *gamma <= 4),
      fmt::format("gamma is {}; give a number above 0, and at most 4", gamma.value_or(0)));
  jobs::validate_known(known);
}

}  // namespace gridid
