#pragma once

#include <fmt/format.h>

#include <string>

#include "gridid/error.hpp"

namespace gridid::jobs {

/// Runs an estimator, and puts the name of its data before its refusals.
template <class Estimate>
auto on_behalf_of(const std::string& name, const Estimate& estimate) {
  const auto located = [&](const Error& error) {
    return fmt::format("{}: {}", name, error.what());
  };
  try {
    auto found = estimate();
    if constexpr (requires { found.options; }) found.options.progress = nullptr;
    return found;
  } catch (const TooFewSamplesError& error) {
    throw TooFewSamplesError(located(error), error.needed());
  } catch (const BadFitError& error) {
    throw BadFitError(located(error), error.residual());
  } catch (const UnidentifiableError& error) {
    throw UnidentifiableError(located(error));
  }
}

}  // namespace gridid::jobs
