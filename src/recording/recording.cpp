#include "gridid/recording.hpp"

#include <utility>

#include "recording/memory_source.hpp"
#include "recording/sample_source.hpp"
#include "recording/time_window.hpp"

namespace gridid {

Recording::Recording(std::vector<Node> nodes, Eigen::MatrixXcd voltages, Eigen::MatrixXcd currents,
                     Eigen::VectorXd times)
    : source_(recording::make_memory_source(std::move(nodes), std::move(voltages),
                                            std::move(currents), std::move(times))) {}

Recording::Recording(std::shared_ptr<const SampleSource> source) : source_(std::move(source)) {}

const std::vector<Node>& Recording::nodes() const { return source_->layout().nodes; }

Recording Recording::between(std::optional<double> from, std::optional<double> to) const {
  return from || to ? Recording(recording::make_time_window(source_, from, to)) : *this;
}

const std::string& Recording::name() const { return source_->layout().name; }

const std::vector<std::string>& Recording::notices() const { return source_->layout().notices; }

}  // namespace gridid
