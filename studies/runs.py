"""Running gridid, and keeping each finished run so that a study can resume."""

import hashlib
import json
import resource
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

OUT_OF_TIME = "a run reached its limit of processor time"


class StudyError(Exception):
    """The study cannot go on."""


@dataclass(frozen=True)
class Feeder:
    name: str
    master: Path
    scenario: Path | None = None
    profiles: Path | None = None  # without them, the Markov model
    homes: str = "5-15"
    unloaded: tuple[str, ...] = ()  # all other buses have homes; if empty, by the paper's own rule


@dataclass(frozen=True)
class Run:
    folder: Path
    output: str
    failure: str  # empty if it succeeded

    @property
    def unfinished(self) -> bool:
        return self.failure == OUT_OF_TIME

    def checked(self) -> "Run":
        if self.failure:
            raise StudyError(self.failure)
        return self


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class Runner:
    def __init__(self, program: Path, work: Path, step: str = "1min") -> None:
        self.program = program.resolve()
        self.step = step
        # Another build must not pass off an earlier one's results as its own.
        self.work = work.resolve() / digest(program.read_bytes())
        self.work.mkdir(parents=True, exist_ok=True)

    def run(self, *arguments: object, limit: int | None = None) -> Run:
        """Runs a command that takes -o, for at most `limit` seconds of processor time."""
        folder = self.work / digest(repr([*map(self._identity, arguments), limit]).encode())
        record = folder.with_suffix(".json")
        if not record.exists():
            command = [str(self.program), *map(str, arguments), "-o", str(folder)]
            if sys.stderr.isatty():
                print(*command, file=sys.stderr)
            output, failure = execute(command, limit)
            draft = record.with_suffix(".draft")
            draft.write_text(json.dumps({"command": command, "output": output, "failure": failure}))
            draft.replace(record)
        saved = json.loads(record.read_text())
        return Run(folder, saved["output"], saved["failure"])

    def _identity(self, argument: object) -> str:
        """Files in the work folder are named after their origin; others may have been edited."""
        if isinstance(argument, Path) and argument.is_file() and self.work not in argument.parents:
            return f"{argument.resolve()} {digest(argument.read_bytes())}"
        return str(argument)

    def simulate(self, feeder: Feeder, seed: int = 1, noise_volts: float = 0) -> Path:
        """A day as in the paper: its homes, a still supply, and noise on the voltages alone."""
        arguments: list[object] = ["simulate", feeder.master, "--format", "npz", "--seed", seed]
        arguments += ["--step", self.step, "--wander", 0, "--noise-volts", noise_volts]
        if feeder.scenario:
            arguments += ["--scenario", feeder.scenario]
        arguments += ["--homes", *self._homes(feeder, seed)]
        if feeder.profiles:
            arguments += ["--profiles", feeder.profiles]
        return self._simulated(arguments)

    def _homes(self, feeder: Feeder, seed: int) -> list[object]:
        if not feeder.unloaded:
            return ["paper", "--homes-per-node", feeder.homes]
        day = self.simulate(replace(feeder, unloaded=()))
        random = np.random.default_rng(seed)
        fewest, most = map(int, feeder.homes.split("-"))
        rows = [
            f"{node},{random.integers(fewest, most + 1)}\n"
            for node in (day / "truth/nodes.txt").read_text().split()
            if node.split(".")[0] not in feeder.unloaded
        ]
        table = day / f"homes-{digest(repr(rows).encode())}.csv"
        table.write_text("".join(["node,homes\n", *rows]))
        return [table]

    def _simulated(self, arguments: list[object]) -> Path:
        run = self.run(*arguments)
        if run.failure:  # the cause may be a missing engine or a file that the script includes
            run.folder.with_suffix(".json").unlink()
        return run.checked().folder

    def identify(self, recording: Path, *options: object, limit: int | None = None) -> Run:
        return self.run("identify", recording, "--threads", 1, *options, limit=limit)

    def low_rank(
        self, recording: Path, penalty: str, *options: object, limit: int | None = None
    ) -> Run:
        method = ["--method", "low-rank", "--penalty", penalty]
        return self.identify(recording, *method, *options, limit=limit)


def execute(command: list[str], limit: int | None) -> tuple[str, str]:
    """The standard output, and why the run gave no result."""

    def restrict() -> None:
        if limit:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (limit, limit + 1))

    done = subprocess.run(command, capture_output=True, text=True, check=False, preexec_fn=restrict)
    if done.returncode == -signal.SIGXCPU:
        return done.stdout, OUT_OF_TIME
    if done.returncode not in (0, 1):
        raise StudyError(f"{' '.join(command)} ended with status {done.returncode} {done.stderr}")
    return done.stdout, done.stderr.strip() if done.returncode else ""


def excerpt(day: Path, start: int, stop: int) -> Path:
    """Samples `start` to `stop`, less the last, of a simulated day, as a recording."""
    path = day / f"samples-{start}-{stop}.npz"
    if not path.exists():
        draft = day / "draft.npz"
        with np.load(day / "phasors.npz") as whole:
            time, v, i = (whole[name][start:stop] for name in ("time", "v", "i"))
            np.savez(draft, nodes=whole["nodes"], time=time, v=v, i=i)
        draft.replace(path)
    return path
