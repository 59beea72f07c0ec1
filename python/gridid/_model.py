"""A grid: its admittance matrix and its branches."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_matrix

from . import _core
from ._engine import point_to_engine
from ._recording import Path

_TEXT = ["from", "to", "node", "phases", "runner_up_from", "runner_up_to", "z1_status", "problem"]
_TEXT += ["meter", "terminal", "transformer", "recorded_transformer", "time"]


def table_of(text: str) -> pd.DataFrame:
    """Bus names stay text, also if they look like numbers or like NA."""
    frame = pd.read_csv(
        io.StringIO(text),
        dtype=dict.fromkeys(_TEXT, str),
        keep_default_na=False,
        na_values={"confidence": [""], "recorded_phase": [""]},
        float_precision="round_trip",
    )
    for name in frame.columns.intersection(_TEXT):
        # The apostrophe that keeps a spreadsheet from running a name.
        frame[name] = frame[name].str.replace(r"^'(?=[' ]*[-=+@\t\r])", "", regex=True)
    return frame


class Model:
    """I = Y V, without the loads and the source.

    Args:
        nodes: As ``bus.phase``, in the order of the matrix.
        admittance: Symmetric, in siemens; dense or sparse.
        source: The bus that feeds it.
        source_volts: To ground there. Only `export` needs it.
    """

    def __init__(
        self,
        nodes: Sequence[str],
        admittance: Any,
        source: str | None = None,
        source_volts: float | None = None,
    ) -> None:
        y = csc_matrix(admittance, dtype=np.complex128, copy=True)
        y.sum_duplicates()
        self._core = _core.Model([str(node) for node in nodes], y, source or "", source_volts)

    @classmethod
    def _of(cls, core: _core.Model) -> Model:
        model = cls.__new__(cls)
        model._core = core
        return model

    @property
    def nodes(self) -> list[str]:
        """As ``bus.phase``, in the order of the matrix."""
        return self._core.nodes()

    @property
    def admittance(self) -> csc_matrix:
        """A copy of Y, in siemens."""
        return self._core.admittance

    @property
    def source(self) -> str | None:
        """The bus that feeds it, if that is known."""
        return self._core.source or None

    @property
    def inferred_buses(self) -> list[str]:
        """Junctions without a sensor, which `identify` found and named."""
        return self._core.inferred_buses

    @property
    def branches(self) -> pd.DataFrame:
        """As branches.csv."""
        return table_of(self._core.branches())

    @property
    def impedances(self) -> pd.DataFrame:
        """As impedances.csv: each pair of phases of each branch, with standard errors."""
        return table_of(self._core.impedances())

    @property
    def sensors(self) -> pd.DataFrame:
        """As sensors.csv. It is empty unless the model was learned from a recording."""
        return table_of(self._core.sensors())

    @property
    def meters(self) -> pd.DataFrame:
        """As meters.csv. It is empty unless the model was learned or corrected from meters."""
        return table_of(self._core.meters())

    def place_sensors(self, count: int) -> dict[str, Any]:
        """Where to put so many sensors, as from ``gridid check MODEL --sensors N --json``."""
        return dict(json.loads(self._core.place_sensors(count)))

    def save(self, folder: Path) -> None:
        """Writes a result folder: all files or none."""
        self._core.save(folder)

    def export(self, file: Path) -> list[str]:
        """Writes ``.dss``, pandapower's ``.json`` or ``.mat``, and returns what is lost."""
        point_to_engine()
        return self._core.export(file)

    def __repr__(self) -> str:
        return f"<gridid.Model of {len(self.nodes)} nodes>"


def read_model(path: Path) -> Model:
    """Reads a result folder, its model.json, an OpenDSS script, or nodes.txt and ybus.mtx."""
    point_to_engine()
    return Model._of(_core.read_model(path))


def as_model(model: Model | Path) -> _core.Model:
    return (model if isinstance(model, Model) else read_model(model))._core
