#pragma once

#include <cstddef>
#include <stdexcept>
#include <string>

namespace gridid {

/// The base of all that gridid throws. `what()` names the place, the cause and the remedy.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A file or an argument that is malformed or cannot be read.
class InputError : public Error {
 public:
  using Error::Error;
};

/// A result that cannot be written. What was there before is unchanged.
class OutputError : public Error {
 public:
  using Error::Error;
};

/// A well-formed recording that cannot reveal a grid.
class UnidentifiableError : public Error {
 public:
  using Error::Error;
};

class TooFewSamplesError : public UnidentifiableError {
 public:
  TooFewSamplesError(const std::string& message, std::size_t needed)
      : UnidentifiableError(message), needed_(needed) {}
  [[nodiscard]] std::size_t needed() const { return needed_; }

 private:
  std::size_t needed_;
};

/// No grid explains the recording.
class BadFitError : public UnidentifiableError {
 public:
  BadFitError(const std::string& message, double residual)
      : UnidentifiableError(message), residual_(residual) {}
  /// The relative misfit of the best model that was found.
  [[nodiscard]] double residual() const { return residual_; }

 private:
  double residual_;
};

}  // namespace gridid
