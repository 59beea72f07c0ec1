"""Detecting and locating events, sample by sample."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from . import _core
from ._model import Model, as_model
from ._recording import Path, Time, as_phasors, seconds_of

Event = dict[str, Any]


class Monitor:
    """Watches a grid. Its events are the lines of ``gridid monitor``, as dictionaries.

    Args:
        model: The grid at the first sample.
        method: ``sparse`` is the paper's change of Y alone, with the weight `lambda_`.
        samples: The most that are read to settle an event.
        false_alarm_rate: At most, for each sample.
        folder: Takes the log and the current model. A later monitor resumes from it.
        hidden_nodes: Those without a sensor, whose values `feed` ignores. By default, those of the
            model's inferred buses.
    """

    def __init__(
        self,
        model: Model | Path,
        *,
        method: Literal["auto", "sparse"] = "auto",
        samples: int = 20,
        lambda_: float | None = None,
        false_alarm_rate: float = 1e-9,
        folder: Path | None = None,
        hidden_nodes: Sequence[str] | None = None,
    ) -> None:
        self._core = _core.Monitor(as_model(model), locals())

    def feed(self, v: ArrayLike, i: ArrayLike, time: Time | None = None) -> list[Event]:
        """Takes one instant, in the order of the model's nodes, and returns what it showed."""
        seconds = (
            math.nan if time is None else time if isinstance(time, float) else seconds_of([time])[0]
        )
        lines = self._core.feed(seconds, as_phasors(v, "v", 1), as_phasors(i, "i", 1))
        return [json.loads(line) for line in lines]

    def finish(self) -> list[Event]:
        """Settles an event that is still open."""
        return [json.loads(line) for line in self._core.finish()]

    @property
    def model(self) -> Model:
        """The grid as it is now."""
        return Model._of(self._core.model())

    @property
    def summary(self) -> dict[str, Any]:
        """The counts so far, and the noise."""
        return {
            key: value for key, value in json.loads(self._core.summary()).items() if key != "state"
        }
