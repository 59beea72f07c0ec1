#include "linalg/share_out.hpp"

#include <exception>
#include <vector>

#include "linalg/blas.hpp"

namespace gridid::linalg {

void share_out(std::size_t count, int threads, const std::function<void(std::size_t)>& work) {
  std::vector<std::exception_ptr> failures(count);
#pragma omp parallel for schedule(dynamic) num_threads(threads) if (count > 1)
  for (std::size_t k = 0; k < count; ++k) {
    const SerialBlas serial;
    try {
      work(k);
    } catch (...) {
      failures[k] = std::current_exception();
    }
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

}  // namespace gridid::linalg
