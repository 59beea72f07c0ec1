#pragma once

#include <string>
#include <vector>

#include "gridid/identify.hpp"
#include "io/results/run_record.hpp"

namespace gridid::io {

/// One page that needs no network. `run.report` has its `command`, and may have `residuals`,
/// `delta` and `events`.
[[nodiscard]] std::string format_report(const Model& model, const RunRecord& run);

[[nodiscard]] Json encode_for_report(const std::vector<Residual>& residuals);
/// The moduli in its lower triangle.
[[nodiscard]] Json encode_for_report(const Eigen::SparseMatrix<std::complex<double>>& matrix);

}  // namespace gridid::io
