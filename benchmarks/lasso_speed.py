"""Time gridid's lasso beside cvxpy, skglm and adelie, each on one thread, to the same objective.

Each solver tries ever tighter settings, and only the first run that reaches the objective counts.
Exits with 1 if a target is missed. Needs the packages of requirements.txt in this folder.
"""

import argparse
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from generated_feeder import Complex
from identify_speed import BUILD, meets
from lasso_peers import PEERS, GroupLasso

FEEDERS = {"ieee13": "13Bus/IEEE13Nodeckt.dss", "ieee34": "34Bus/ieee34Mod1.dss"}
EXCESS = 1e-6  # over the optimum, as a share of it
REPEATS = 9


@dataclass(frozen=True)
class Outcome:
    seconds: float  # if the objective was not reached, how long that was tried
    excess: float

    def __str__(self) -> str:
        if self.excess <= EXCESS:
            return f"{self.seconds:9.4f} s, {self.excess:.0e} above the optimum"
        closest = f"; at best {self.excess:.0e} above" if np.isfinite(self.excess) else ""
        return f"not reached in {self.seconds:.0f} s{closest}"


def find_recording(program: Path, folder: Path, feeder: str, scratch: Path) -> Path:
    for recording in (folder / feeder).glob("phasors.csv*"):
        return recording
    command = [program, "simulate", folder / FEEDERS[feeder], "-o", scratch / feeder]
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    return scratch / feeder / "phasors.csv"


def read_phasors(recording: Path, nodes: list[str]) -> tuple[Complex, Complex]:
    table = pd.read_csv(recording, dtype=str).drop(columns="time").astype(float)

    def part(suffix: str) -> Complex:
        return table.reindex(columns=[f"{n}.{suffix}" for n in nodes], fill_value=0).to_numpy(
            complex
        )

    return part("v_re") + 1j * part("v_im"), part("i_re") + 1j * part("i_im")


class Gridid:
    def __init__(self, program: Path, recording: Path, weight: float, out: Path) -> None:
        self.command = [program, "identify", recording, "-o", out, "--threads", 1]
        self.command += ["--method", "lasso", "--lambda", weight, "--tolerance"]
        self.out = out
        self.run(1e-5)
        nodes = (out / "nodes.txt").read_text().split()
        self.problem = GroupLasso.of(*read_phasors(recording, nodes), weight)
        self.optimum = self.objective()

    def run(self, tolerance: float) -> float:
        """Seconds from the samples' R to Y."""
        command = map(str, [*self.command, tolerance])
        subprocess.run(list(command), check=True, stdout=subprocess.DEVNULL)
        times = json.loads((self.out / "model.json").read_text())["summary"]["times"]
        return float(next(lap["seconds"] for lap in times if lap["stage"] == "fitting"))

    def objective(self) -> float:
        y = scipy.io.mmread(self.out / "ybus.mtx").toarray()
        return self.problem.objective(y[np.tril_indices(len(y))].view(np.float64))

    def race(self) -> Outcome:
        for tolerance in [0.3, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5]:
            self.run(tolerance)
            if (excess := self.objective() / self.optimum - 1) <= EXCESS:
                break
        return Outcome(min(self.run(tolerance) for _ in range(REPEATS)), excess)


def warm_up(peer: str) -> None:
    """Compiles what the peer compiles, and checks on an easy problem that it is set up right."""
    voltages, currents = np.random.default_rng(0).normal(size=(2, 20, 8)).view(complex)
    easy = GroupLasso.of(voltages, currents, 10)
    optimum = easy.objective(next(PEERS["cvxpy"](easy))())
    if not any(
        easy.objective(attempt()) <= optimum * (1 + EXCESS) for attempt in PEERS[peer](easy)
    ):
        raise RuntimeError(f"{peer} solves another problem")


def try_peer(peer: str, problem: GroupLasso, optimum: float, cap: float, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    warm_up(peer)
    for attempt in PEERS[peer](problem):
        signal.setitimer(signal.ITIMER_PROF, cap)  # ends this process, even inside native code
        started = time.process_time()
        x = attempt()
        outcome = Outcome(time.process_time() - started, problem.objective(x) / optimum - 1)
        pipe.send(outcome)
        if outcome.excess <= EXCESS:
            return


def race_peer(peer: str, problem: GroupLasso, optimum: float, cap: float) -> Outcome:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=try_peer, args=(peer, problem, optimum, cap, sender))
    process.start()
    process.join()
    outcomes: list[Outcome] = []
    while receiver.poll():
        outcomes.append(receiver.recv())
    excess = min((outcome.excess for outcome in outcomes), default=np.inf)
    if process.exitcode == -signal.SIGPROF:
        return Outcome(cap, excess)
    if process.exitcode != 0:
        raise RuntimeError(f"{peer} failed")
    return Outcome(outcomes[-1].seconds, excess)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        type=Path,
        help="with ieee13/phasors.csv[.gz] and ieee34/..., or laid out like IEEETestCases",
    )
    parser.add_argument("--program", type=Path, default=BUILD / "gridid")
    parser.add_argument("--lambda", dest="weight", type=float, default=1e-5)
    parser.add_argument("--cap", type=float, default=60, help="CPU seconds for a peer's run")
    parser.add_argument("--peers", nargs="+", choices=list(PEERS), default=list(PEERS))
    args = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

    met = []
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as name:
        for feeder in FEEDERS:
            recording = find_recording(args.program, args.folder, feeder, Path(name))
            gridid = Gridid(args.program, recording, args.weight, Path(name) / "out")
            ours = gridid.race()
            print(f"{feeder}, lambda {args.weight:g}, optimum {gridid.optimum:.9g}")
            print(f"  gridid {ours}", flush=True)
            for peer in args.peers:
                theirs = race_peer(peer, gridid.problem, gridid.optimum, args.cap)
                print(f"  {peer:6} {theirs}", flush=True)
                limit = 1 if peer == "cvxpy" else 100 / 3
                met.append(meets(f"% of {peer}'s time", 100 * ours.seconds / theirs.seconds, limit))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
