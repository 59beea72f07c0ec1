#include "io/recordings/frame_source.hpp"

#include <utility>

#include "base/matrix.hpp"
#include "gridid/error.hpp"
#include "io/recordings/phasor_columns.hpp"
#include "recording/common_terms.hpp"

namespace gridid::io {

std::shared_ptr<const SampleSource> open_frame(const std::vector<std::string>& names,
                                               const std::vector<std::string>& kinds,
                                               const Eigen::MatrixXcd& values,
                                               Eigen::VectorXd times) {
  Signals signals{.file = "frame"};
  if ((times.array().abs() > recording::kLatestTime).any())
    throw InputError("frame: a time lies thousands of years away. Give seconds since 1970");
  SignalBlock all{std::move(times), Eigen::MatrixXd(values.rows(), 2 * values.cols())};
  for (Index k = 0; k < values.cols(); ++k) {
    Signal signal{.name = names.at(k), .column = static_cast<std::size_t>(k + 1)};
    if (kinds.at(k) == "text" || values.col(k).real().array().isInf().any() ||
        values.col(k).imag().array().isInf().any())
      signal.fault = "frame, " + place_of(signal) +
                     ": it holds text or an infinite value. Mark a missing one with NaN";
    const std::optional<ChannelName> name = parse_channel_name(signal.name);
    all.values.col(std::ssize(signals.list)) = values.col(k).real();
    if (kinds[k] == "complex" || (name && !name->part && values.col(k).isZero(0))) {
      all.values.col(std::ssize(signals.list) + 1) = values.col(k).imag();
      add_phasor(signals, signal);
    } else {
      signals.list.push_back(std::move(signal));
    }
  }
  all.values.conservativeResize(Eigen::NoChange, std::ssize(signals.list));
  const Eigen::Array<bool, 1, Eigen::Dynamic> is_zero = (all.values.array() == 0).colwise().all();
  hold(signals, std::move(all));
  PhasorColumns found = pair_columns(signals, {});
  for (Index k = std::ssize(found.pairs); k-- > 0;) {
    const ColumnPair pair = found.pairs[k];
    if (found.layout.channels[k].quantity == Quantity::voltage ||
        !is_zero(static_cast<Index>(pair.first)) ||
        !(pair.is_polar || is_zero(static_cast<Index>(pair.second))))
      continue;
    found.pairs.erase(found.pairs.begin() + k);
    found.layout.channels.erase(found.layout.channels.begin() + k);
  }
  return recording::in_common_terms(as_phasors(std::move(signals), std::move(found)));
}

}  // namespace gridid::io
