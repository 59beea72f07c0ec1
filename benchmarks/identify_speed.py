"""Time `gridid identify` beside pandas and one NumPy least-squares solve, then on a longer file.

Exits with 1 if a target is missed. Needs GNU time, and 2 GB of scratch space under build/.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from generated_feeder import MINUTES_A_DAY, Complex, Feeder, random_feeder, write_recording

BUILD = Path(__file__).resolve().parents[1] / "build"
REPEATS = 3
LONGER = 10


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def time_baseline(recording: Path) -> float:
    """Seconds to read the file and solve I = Y V, without Python's start and imports."""
    start = time.perf_counter()
    table = pd.read_csv(recording)

    def phasors(quantity: str) -> Complex:
        real = [name for name in table.columns if name.endswith(f".{quantity}_re")]
        imaginary = [name.removesuffix("re") + "im" for name in real]
        return np.asarray(table[real].to_numpy() + 1j * table[imaginary].to_numpy())

    np.linalg.lstsq(phasors("v"), phasors("i"), rcond=None)
    return time.perf_counter() - start


def measured_run(command: Sequence[str | Path], scratch: Path) -> Cost:
    """The cost of the whole process. Exits if that fails."""
    peak = scratch / "peak.txt"
    # A direct child would inherit this process's peak memory; GNU time's child does not.
    measure: list[str | Path] = ["/usr/bin/time", "-f", "%M", "-o", peak]
    start = time.perf_counter()
    run = subprocess.run([*measure, *command], capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    if run.returncode != 0:
        sys.exit(f"{command[1]} failed: {run.stderr.strip()}")
    return Cost(seconds, int(peak.read_text()) * 1024 / 1e6)


def time_identify(program: Path, recording: Path, feeder: Feeder) -> Cost:
    """A run that finds the wrong topology does not count."""
    out = recording.with_name("out")
    cost = measured_run([program, "identify", recording, "-o", out], recording.parent)
    found = pd.read_csv(out / "branches.csv")
    # Noise may leave the order of two close buses open. Then the result must say so.
    sure = found[found["confidence"] > 0.99]
    wrong = set(zip(sure["from"], sure["to"], strict=True)) - feeder.branches
    if wrong or len(found) != len(feeder.branches):
        sys.exit(f"identify found {len(found)} branches, and invented {sorted(wrong)}")
    return cost


def best_identify(program: Path, recording: Path, feeder: Feeder) -> Cost:
    runs = [time_identify(program, recording, feeder) for _ in range(REPEATS)]
    cost = Cost(min(run.seconds for run in runs), max(run.megabytes for run in runs))
    print(f"  gridid identify      {cost.seconds:6.2f} s, peak {cost.megabytes:.0f} MB", flush=True)
    return cost


def record(feeder: Feeder, days: int, noise: float, path: Path, rng: np.random.Generator) -> None:
    write_recording(feeder, days, noise, path, rng)
    print(f"{days * MINUTES_A_DAY} samples, {path.stat().st_size / 1e6:.0f} MB of CSV", flush=True)


def meets(label: str, value: float, limit: float) -> bool:
    print(f"{'ok  ' if value <= limit else 'MISS'} {label}: {value:.2f} (at most {limit:g})")
    return value <= limit


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=BUILD / "gridid")
    parser.add_argument("--buses", type=int, default=120)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--noise", type=float, default=1e-4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="leave out the longer file")
    args = parser.parse_args()

    rng = np.random.default_rng(args.seed)
    feeder = random_feeder(args.buses, rng)
    print(f"{args.buses} buses, {len(feeder.nodes)} nodes, best of {REPEATS} runs")
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as scratch:
        recording = Path(scratch) / "phasors.csv"
        record(feeder, args.days, args.noise, recording, rng)
        baseline = min(time_baseline(recording) for _ in range(REPEATS))
        print(f"  pandas {pd.__version__} + lstsq {baseline:6.2f} s", flush=True)
        short = best_identify(args.program, recording, feeder)
        targets = [("time over the baseline's", short.seconds / baseline, 1.0)]
        if not args.quick:
            record(feeder, LONGER * args.days, args.noise, recording, rng)
            long = best_identify(args.program, recording, feeder)
            targets.append(("growth in time", long.seconds / short.seconds, LONGER))
            targets.append(("peak MB on the longer file", long.megabytes, 500))
    met = [meets(*target) for target in targets]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
