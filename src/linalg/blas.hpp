#pragma once

#include <cblas.h>
#include <omp.h>

#include <complex>
#include <string>

#include "gridid/error.hpp"

#define lapack_complex_float std::complex<float>
#define lapack_complex_double std::complex<double>
#include <lapacke.h>

namespace gridid::linalg {

inline constexpr lapack_int kPanelWidth = 32;

inline void check_lapack(lapack_int info) {
  if (info != 0) {
    throw Error("a factorisation failed (LAPACK status " + std::to_string(info) +
                "); look for values of absurd size in the recording or the model");
  }
}

/// Keeps the BLAS on the calling thread for as long as it lives: gridid shares out the work itself.
/// OpenBLAS takes its thread count from OpenMP's, which belongs to the calling thread.
class SerialBlas {
 public:
  SerialBlas() { omp_set_num_threads(1); }
  ~SerialBlas() { omp_set_num_threads(previous_); }
  SerialBlas(const SerialBlas&) = delete;
  SerialBlas& operator=(const SerialBlas&) = delete;

 private:
  int previous_ = omp_get_max_threads();
};

}  // namespace gridid::linalg
