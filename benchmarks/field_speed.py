"""Time `identify` and `update` on imperfect recordings of a feeder, beside a clean week of it.

Exits with 1 if a target is missed. Needs GNU time.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from identify_speed import BUILD, measured_run, meets

# What each recording has beside noise, and how many times as long as a clean week it may take.
WEEKS = {
    "with gaps and gains": ("--gaps 0.005 --accuracy-class 0.5", 3),
    "in service": ("--controls --solar 0.3 --drift 1e-4 --jitter 0.02", 5),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", type=Path, help="such as IEEE123Master.dss")
    parser.add_argument("--program", type=Path, default=BUILD / "gridid")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as name:
        scratch = Path(name)

        def seconds(options: str, command: str, *more: str | Path) -> float:
            recipe = f"--noise 1e-4 --homes paper --homes-per-node 5-10 {options}".split()
            simulate = [args.program, "simulate", args.feeder, "-o", scratch / "run", *recipe]
            subprocess.run(simulate, check=True, stdout=subprocess.DEVNULL)
            timed = [args.program, command, scratch / "run/phasors.csv", "-o", scratch / command]
            return measured_run([*timed, *more], scratch).seconds

        clean = seconds("--duration 7d", "identify")
        print(f"a clean week takes {clean:.1f} s")
        day = seconds("--duration 1d", "update", "--model", scratch / "run/truth")
        met = [meets("update from a day", day / clean, 1)]
        for label, (options, most) in WEEKS.items():
            week = seconds(f"--duration 7d {options}", "identify")
            met.append(meets(f"a week {label}", week / clean, most))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
