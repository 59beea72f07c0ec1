"""Learning, correcting and judging a model."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from . import _core
from ._meters import Meters, as_readings
from ._model import Model, as_model, table_of
from ._recording import Data, Path, as_recording


class _Result:
    def __init__(self, core: _core.Identification | _core.Update) -> None:
        self._core = core
        self.model = Model._of(core.model)
        self.summary: dict[str, Any] = json.loads(core.summary())

    @property
    def operations(self) -> pd.DataFrame:
        """As operations.csv: each tap and bank that moved during the recording."""
        return table_of(self._core.operations())

    def save(self, folder: Path) -> None:
        """Writes the result folder, with report.html."""
        self._core.save(folder)

    def __repr__(self) -> str:
        return self._core.brief()


class Identification(_Result):
    """The `model` that `identify` found, and a `summary` as in model.json. Read its notices."""


class Update(_Result):
    """The corrected `model`, its `changes`, and a `summary` as in model.json."""

    @property
    def changes(self) -> pd.DataFrame:
        """As changes.csv."""
        rows = [
            [
                change["from"],
                change["to"],
                change["action"],
                change["kind"],
                *change.get("between", ("", "")),
            ]
            for change in self.summary["changes"]
        ]
        return pd.DataFrame(
            rows, columns=["from", "to", "action", "kind", "between_from", "between_to"]
        )


def identify(
    data: Data | Meters,
    *,
    method: Literal["auto", "ols", "lasso", "adaptive-lasso", "low-rank"] = "auto",
    source: str | None = None,
    threads: int | None = None,
    hidden_buses: bool = True,
    penalty: Literal["lasso", "adaptive-lasso"] | None = None,
    lambda_: float | None = None,
    gamma: float | None = None,
    tolerance: float | None = None,
    known: Mapping[tuple[str, str], complex] | None = None,
) -> Identification:
    """Learns topology and admittances from phasors or smart meters, also in a frame or a file.

    Args:
        method: ``auto`` copes with noise and gives standard errors; the others are the paper's.
        source: The bus that feeds the grid. By default it is found from the data.
        threads: By default, all cores.
        hidden_buses: Whether ``auto`` may infer junctions that have no sensor.
        penalty: That of ``low-rank``.
        lambda_: The penalty's weight. By default it is cross-validated, as is the exponent `gamma`.
        tolerance: Of a lasso's relative duality gap.
        known: Entries of Y to hold fixed, by pairs of nodes; not with ``auto``.

    Raises:
        UnidentifiableError: If the recording cannot reveal a grid.
    """
    known = dict(known) if known else None
    return Identification(_core.identify(as_readings(data), locals()))


def update(
    data: Data | Meters,
    model: Model | Path,
    *,
    method: Literal["auto", "ridge", "sparse"] = "auto",
    lambda_: float | None = None,
    threads: int | None = None,
) -> Update:
    """Corrects an outdated model. ``auto`` changes only the elements that it lists."""
    return Update(_core.update(as_readings(data), as_model(model), locals()))


def check(data: Data, *, source: str | None = None, threads: int | None = None) -> dict[str, Any]:
    """How a recording is read and what it can reveal, as ``gridid check --json`` prints it."""
    return dict(json.loads(_core.check(as_recording(data), locals())))


def compare(
    model: Model | Path, truth: Model | Path, nodes: Sequence[str] | None = None
) -> dict[str, Any]:
    """The errors of a model, as from ``gridid compare --json``; with `nodes`, among those."""
    some = None if nodes is None else list(nodes)
    return dict(json.loads(_core.compare(as_model(model), as_model(truth), some)))
