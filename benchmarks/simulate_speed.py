"""Time `gridid simulate` at one second a sample, beside the same loop in OpenDSSDirect.py.

Exits with 1 if gridid is the slower, or if its memory grows with the run. Needs GNU time, and
2 GB of scratch space under build/ for a day on the 123-bus feeder.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect as dss
import pandas as pd
import scipy.io
from identify_speed import BUILD, Cost, meets
from numpy.typing import NDArray

CHAIN = BUILD.parent / "src/simulate/household_chain.hpp"
KVAR_PER_KW = np.tan(np.arccos(0.95))
WANDER = 0.005
WANDER_MEMORY = np.exp(-1 / 600)


def run_gridid(program: Path, feeder: Path, samples: int, form: str, out: Path) -> Cost:
    """Processor time and peak memory of the whole process."""
    command: list[object] = ["/usr/bin/time", "-f", "%U %S %M", program, "simulate", feeder]
    command += ["-o", out, "--homes", "paper", "--homes-per-node", "5-10", "--step", "1s"]
    command += ["--samples", samples, "--format", form]
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if run.returncode != 0:
        sys.exit(f"simulate failed: {run.stderr.strip()}")
    (out / f"phasors.{form}").unlink()
    user, system, kilobytes = map(float, run.stderr.split())
    return Cost(user + system, kilobytes * 1024 / 1e6)


def markov_kw(homes: NDArray[np.int64], rng: np.random.Generator) -> Iterator[NDArray[Any]]:
    """The demand at each site, second by second, from gridid's own chain."""
    rows = re.findall(r"\{\s*([\d.e, -]+)\}", CHAIN.read_text())
    kw, shares, *jumps = (np.array(row.split(","), dtype=float) for row in rows)
    reached = np.cumsum(jumps, axis=1) / 3600
    site = np.repeat(np.arange(len(homes)), homes)
    state = rng.choice(len(kw), len(site), p=shares / shares.sum())
    until = rng.exponential(1 / reached[state, -1])
    while True:
        yield np.bincount(site, kw[state])
        until -= 1
        due = np.flatnonzero(until <= 0)
        odds = reached[state[due]]
        state[due] = (odds > rng.random((len(due), 1)) * odds[:, -1:]).argmax(axis=1)
        until[due] += rng.exponential(1 / reached[state[due], -1])


def connect_homes(feeder: Path, homes: pd.DataFrame) -> int:
    """Returns the index of the first new load."""
    dss.Basic.AllowChangeDir(False)
    dss.Command(f'Redirect "{feeder.resolve()}"')
    dss.Command("BatchEdit Load..* enabled=no")
    dss.Command("Set ControlMode=off Tolerance=1e-8 MaxIterations=200")
    first = int(dss.Loads.Count()) + 1
    for k, (node, count) in enumerate(zip(homes["node"], homes["homes"], strict=True)):
        dss.Circuit.SetActiveBus(node.split(".")[0])
        kv = dss.Bus.kVBase() * np.sqrt(3 if node.count(".") == 2 else 1)
        rating = f"kv={kv} kw={1.25 * count} kvar=0 vminpu=0.7 vmaxpu=2"
        dss.Command(f"New Load.homes{k} phases=1 bus1={node} {rating}")
    dss.Solution.Solve()
    return first


def run_peer(feeder: Path, samples: int, form: str, out: Path) -> float:
    """Processor seconds of the loop alone. It takes the homes and Y from gridid's run in `out`."""
    homes = pd.read_csv(out / "homes.csv", dtype={"node": str})
    first = connect_homes(feeder, homes)
    nodes = (out / "truth/nodes.txt").read_text().split()
    in_engine = [name.lower() for name in dss.Circuit.YNodeOrder()]
    order = np.array([in_engine.index(node) for node in nodes])
    y = scipy.io.mmread(out / "truth/ybus.mtx").tocsr()
    if form == "csv":
        loaded = {f"{bus}.{k}" for bus, *phases in homes["node"].str.split(".") for k in phases}
        y = y[[k for k, node in enumerate(nodes) if node in loaded or k < 3]]
    dss.Vsources.First()
    per_unit, degrees = dss.Vsources.PU(), dss.Vsources.AngleDeg()
    rng = np.random.default_rng(0)
    demand = markov_kw(homes["homes"].to_numpy(), rng)
    before, wander = np.zeros(len(homes)), np.zeros(2)

    start = time.process_time()
    with (out / "peer").open("wb") as file:
        for second, kw in zip(range(samples), demand, strict=False):
            for site in np.flatnonzero(kw != before).tolist():
                dss.Loads.Idx(first + site)
                dss.Loads.kW(kw[site])
                dss.Loads.kvar(kw[site] * KVAR_PER_KW)
            before = kw
            wander = (
                WANDER_MEMORY * wander + rng.normal(0, WANDER, 2) * (1 - WANDER_MEMORY**2) ** 0.5
            )
            dss.Vsources.PU(per_unit * (1 + wander[0]))
            dss.Vsources.AngleDeg(degrees + np.degrees(wander[1]))
            dss.Solution.SolveSnap()
            if not dss.Solution.Converged():
                sys.exit(f"the peer's power flow did not converge at {second} s")
            v = np.array(dss.Circuit.YNodeVArray()).view(complex)[order]
            row = np.concatenate([v, y @ v])
            if form == "csv":
                file.write(f"{second},{','.join(map(repr, row.view(float).tolist()))}\n".encode())
            else:
                file.write(row.tobytes())
    seconds = time.process_time() - start
    (out / "peer").unlink()
    return seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", type=Path, help="such as IEEE123Master.dss")
    parser.add_argument("--program", type=Path, default=BUILD / "gridid")
    parser.add_argument("--samples", type=int, default=86400)
    parser.add_argument("--formats", nargs="+", choices=["csv", "npz"], default=["csv", "npz"])
    args = parser.parse_args()

    met = []
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as scratch:
        out = Path(scratch)
        for form in args.formats:
            short = run_gridid(args.program, args.feeder, args.samples // 24, form, out)
            whole = run_gridid(args.program, args.feeder, args.samples, form, out)
            peer = run_peer(args.feeder, args.samples, form, out)
            print(f"{args.samples} samples as {form}")
            print(f"  gridid simulate  {whole.seconds:6.1f} s, peak {whole.megabytes:.0f} MB")
            print(f"  OpenDSSDirect.py {peer:6.1f} s")
            met.append(meets("time over the peer's", whole.seconds / peer, 1))
            met.append(
                meets("memory over a 24th of the run", whole.megabytes / short.megabytes, 1.1)
            )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
