"""Fit the Markov model of a home to measured days, and print src/simulate/household_chain.hpp."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

HEADER = """#pragma once

#include <array>

// A home's demand as a continuous-time Markov chain. Written by scripts/fit_household_chain.py.
//
// Fitted to {days} measured days from two data sets, both under CC BY 4.0:
// - Hebrail and Berard, Individual Household Electric Power Consumption, UCI;
// - Barker et al., Smart* Microgrid, UMass.
namespace gridid::simulation {{

// clang-format off
/// The demand in each state.
inline constexpr std::array<double, {states}> kHouseholdKw{{
    {levels}}};

/// The share of the time that is spent in each state.
inline constexpr std::array<double, {states}> kHouseholdShares{{
    {shares}}};

/// The rate of jumps from the row's state to the column's.
inline constexpr std::array<std::array<double, {states}>, {states}> kHouseholdJumpsPerHour{{{{
{rates}
}}}};
// clang-format on

}}  // namespace gridid::simulation"""


def cluster(kw: Reals, states: int) -> NDArray[np.intp]:
    """Lloyd's k-means on the square root, which gives the common low demands finer states."""
    roots = np.sqrt(np.maximum(kw, 0))
    centres = np.quantile(roots, (np.arange(states) + 0.5) / states)
    while True:
        labels = np.searchsorted((centres[:-1] + centres[1:]) / 2, roots)
        moved = np.bincount(labels.ravel(), roots.ravel()) / np.bincount(labels.ravel())
        if np.array_equal(moved, centres):
            return np.asarray(labels)
        centres = moved


def jumps_per_hour(labels: NDArray[np.intp], states: int, step_seconds: float) -> Reals:
    """The maximum likelihood estimate: jumps seen over the time spent in the state."""
    counts = np.zeros((states, states))
    np.add.at(counts, (labels[:, :-1], labels[:, 1:]), 1)
    hours = counts.sum(axis=1, keepdims=True) * step_seconds / 3600
    np.fill_diagonal(counts, 0)
    return np.asarray(counts / hours)


def listed(values: Reals) -> str:
    return ", ".join(f"{value:.4g}" for value in values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", type=Path, help=".npz with p_kw, one row a day")
    parser.add_argument("--states", type=int, default=12)
    parser.add_argument("--step", type=float, default=60, help="seconds between columns")
    args = parser.parse_args()

    kw = np.load(args.profiles)["p_kw"]
    labels = cluster(kw, args.states)
    visits = np.bincount(labels.ravel()).astype(np.float64)
    rates = jumps_per_hour(labels, args.states, args.step)
    print(
        HEADER.format(
            days=len(kw),
            states=args.states,
            levels=listed(np.bincount(labels.ravel(), kw.ravel()) / visits),
            shares=listed(visits / visits.sum()),
            rates="\n".join(f"    {{{listed(row)}}}," for row in rates),
        )
    )


if __name__ == "__main__":
    main()
