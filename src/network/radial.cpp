#include "network/radial.hpp"

#include <algorithm>
#include <numbers>

#include "linalg/products.hpp"
#include "linalg/tiles.hpp"

namespace gridid::network {
namespace {

/// Calls `work(rows)` for runs of samples, on several threads.
template <class Work>
void by_samples(const Matrix& signals, const Work& work) {
  linalg::in_tiles(static_cast<int>(signals.rows()), static_cast<double>(signals.size()),
                   [&](int first, int count) { work(Eigen::seqN(first, count)); });
}

/// Adds `from` a^T to `to`, for an `a` of a few phases.
template <class To, class From>
void add_through(To to, const From& from, const Matrix& a) {
  for (Index i = 0; i < a.rows(); ++i) {
    for (Index j = 0; j < a.cols(); ++j) {
      if (a(i, j) != 0.0) linalg::add_multiple(to.col(i), a(i, j), from.col(j));
    }
  }
}

auto nodes_of(const Radial::Span& span) { return Eigen::seqN(span.first, span.size()); }

}  // namespace

Complex balanced_phasor(int phase) {
  return std::polar(1.0, -2 * std::numbers::pi / 3 * (phase - 1));
}

Radial::Radial(const Network& network, std::size_t head) : span_of_(network.nodes(), -1) {
  const std::vector<std::vector<std::size_t>> at = network.elements_at();
  const Index phases = network.buses[head].size();
  std::vector<Span> pending{
      {.bus = head, .first = network.buses[head].first, .ratio = Matrix::Identity(phases, phases)}};
  while (!pending.empty()) {
    const Index place = std::ssize(spans_);
    const Span& span = spans_.emplace_back(std::move(pending.back()));
    pending.pop_back();
    std::fill_n(span_of_.begin() + span.first, span.size(), place);
    for (const std::size_t k : at[span.bus]) {
      const Element& element = network.elements[k];
      if (element.from == span.bus)
        pending.push_back({element.to, k, place, network.buses[element.to].first, element.ratio()});
    }
  }
}

void Radial::gather(Matrix& currents) const {
  by_samples(currents, [&](auto rows) {
    for (auto span = spans_.rbegin(); span->parent >= 0; ++span)
      add_through(currents(rows, nodes_of(spans_[span->parent])), currents(rows, nodes_of(*span)),
                  span->ratio.transpose());
  });
}

void Radial::spread(Matrix& voltages) const { spread(voltages, {}, {}); }

void Radial::spread(Matrix& voltages, const Matrix& currents, const Network& network) const {
  by_samples(voltages, [&](auto rows) {
    for (auto span = spans_.begin() + 1; span != spans_.end(); ++span) {
      auto own = voltages(rows, nodes_of(*span));
      own.setZero();
      add_through(own, voltages(rows, nodes_of(spans_[span->parent])), span->ratio);
      if (currents.size() > 0)
        add_through(own, currents(rows, nodes_of(*span)), -network.elements[span->element].series);
    }
  });
}

Matrix Radial::shares_of_supply(const Network& network) const {
  const Bus& head = network.buses[spans_.front().bus];
  Matrix shares = Matrix::Zero(head.size(), network.nodes());
  for (Index p = 0; p < head.size(); ++p)
    shares(p, head.first + p) = balanced_phasor(head.phases[p]);
  spread(shares);
  return shares;
}

}  // namespace gridid::network
