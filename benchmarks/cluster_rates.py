"""The rates of gridid.cluster on this machine, and what a year from a thousand feeders would take.

Run it with PYTHONPATH=build/python, after `make test`. Needs 2 GB of scratch space under build/.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from generated_feeder import Feeder, random_feeder, solve_day
from identify_speed import BUILD

import gridid
import gridid.cluster

SAMPLES_A_YEAR = 120 * 86400 * 365
FEEDERS = 1000
NOISE = 1e-4


def write_part(feeder: Feeder, days: int, path: Path, rng: np.random.Generator) -> int:
    """Returns the number of samples."""
    v, i = (
        np.vstack(parts)
        for parts in zip(*(solve_day(feeder, rng) for _ in range(days)), strict=True)
    )
    v, i = (
        x + NOISE * abs(x).max(axis=0) * (rng.standard_normal((*x.shape, 2)) @ [1, 1j])
        for x in (v, i)
    )
    np.savez(path, nodes=feeder.nodes, v=v, i=i)
    return len(v)


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def time_cluster(workers: int, paths: list[Path]) -> tuple[float, float]:
    """Seconds for all files and for a quarter of them, on a cluster that is warm."""
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        quarter = paths[: len(paths) // 4]
        gridid.cluster.identify(quarter, scheduler=client)
        return (
            seconds_of(lambda: gridid.cluster.identify(paths, scheduler=client)),
            seconds_of(lambda: gridid.cluster.identify(quarter, scheduler=client)),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=120)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()

    rng = np.random.default_rng(0)
    feeder = random_feeder(args.buses, rng)
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as scratch:
        paths = [Path(scratch) / f"part{k}.npz" for k in range(8)]
        samples = sum(write_part(feeder, 10, path, rng) for path in paths)
        sample_bytes = sum(path.stat().st_size for path in paths) / samples
        print(f"{len(feeder.nodes)} nodes, {samples} samples of {sample_bytes:.0f} bytes")
        rates = {}
        for workers in (1, args.workers):
            whole, quarter = time_cluster(workers, paths)
            # The difference is free of the estimator, whose time does not grow with the samples.
            rates[workers] = 0.75 * samples / (whole - quarter)
            rest = whole - samples / rates[workers]
            print(f"{workers} workers: {rates[workers]:.0f} samples a second, then {rest:.1f} s")
    each = rates[args.workers] / args.workers
    samples = FEEDERS * SAMPLES_A_YEAR
    print(f"{args.workers} workers are {rates[args.workers] / rates[1]:.2f} times as fast as one")
    print(f"a worker reads {each * sample_bytes / 1e6:.0f} MB/s, {each / 120:.0f} times real time")
    print(f"a year of {FEEDERS} feeders is {samples * sample_bytes / 1e15:.0f} PB")
    print(f"that takes {samples / each / 86400:.0f} core days")


if __name__ == "__main__":
    main()
