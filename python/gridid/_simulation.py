"""Recording an OpenDSS circuit under household demand."""

from __future__ import annotations

import pathlib
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from . import _core
from ._engine import point_to_engine
from ._model import Model, read_model
from ._recording import Path, Recording, Time, read_recording, seconds_of


@dataclass(frozen=True)
class Simulation:
    """A recording, the true model at its start, and that from each sample with an event on."""

    recording: Recording
    truth: Model
    events: dict[int, Model]
    notices: list[str]


def simulate(
    feeder: Path,
    folder: Path | None = None,
    *,
    samples: int = 1440,
    step: float = 60,
    start: Time | None = None,
    seed: int = 0,
    homes: Literal["loads", "paper"] | Path = "loads",
    homes_per_node: tuple[int, int] | None = None,
    profiles: Path | None = None,
    profile_step: float | None = None,
    wander: float | None = None,
    scenario: Path | None = None,
    noise: float = 0,
    noise_volts: float = 0,
    noise_amps: float = 0,
    accuracy_class: float = 0,
    gaps: float = 0,
    gap_length: float = 10,
    reference: Literal["ground", "neutral"] = "ground",
    drift: float = 0,
    jitter: float = 0,
    controls: bool = False,
    solar: float = 0,
    unmetered: float = 0,
    sensors: Sequence[str] = (),
) -> Simulation:
    """As ``gridid simulate``, with steps in seconds and the jitter in radians.

    It needs ``pip install gridid[opendss]``. With a `folder` the files are kept there, and the
    recording is streamed from them. Without one it is held in memory.
    """
    options = dict(locals())
    if start is not None:
        options["start"] = seconds_of([start])[0]
    if homes not in ("loads", "paper"):
        options |= {"homes": "table", "homes_table": homes}
    point_to_engine()
    with tempfile.TemporaryDirectory() as scratch:
        place = pathlib.Path(scratch if folder is None else folder)
        event_samples, notices = _core.simulate(feeder, place, options)
        recording = read_recording(place / "phasors.npz")
        if folder is None:
            time, v, i = recording.to_arrays()
            recording = Recording(recording.nodes, v, i, time)
        events = {
            sample: read_model(place / f"truth-{k + 1}") for k, sample in enumerate(event_samples)
        }
        return Simulation(recording, read_model(place / "truth"), events, notices)
