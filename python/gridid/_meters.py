"""Readings of smart meters."""

from __future__ import annotations

import os
import pathlib
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import pandas as pd

from . import _core
from ._recording import Data, Path, Recording, as_recording

# So many rows show what a table holds.
_ENOUGH_ROWS = 2000


class Meters:
    """Voltages and powers on one grid of intervals. `read_meters` makes them."""

    def __init__(self, core: _core.MeterReadings) -> None:
        self._core = core

    @property
    def notices(self) -> list[str]:
        """What was assumed or left out in reading them."""
        return self._core.notices

    def describe(self) -> str:
        """How they were understood and what they can reveal, as ``gridid check`` prints it."""
        return self._core.describe()

    def to_frame(self) -> pd.DataFrame:
        """The plain table: time, meter, phase, voltage, p_kw and q_kvar."""
        with tempfile.TemporaryDirectory() as scratch:
            file = pathlib.Path(scratch, "meters.csv")
            self._core.save(file)
            frame = pd.read_csv(file, converters={"meter": str, "phase": str})
        return frame.assign(time=pd.to_datetime(frame["time"], format="ISO8601"))


@contextmanager
def _as_file(data: pd.DataFrame | Path) -> Iterator[Path]:
    """A frame is read as its CSV file would be, so that both take the same layouts."""
    os.environ.setdefault("GRIDID_PYTHON", sys.executable)
    if not isinstance(data, pd.DataFrame):
        yield data
        return
    frame = data.rename_axis("time") if isinstance(data.index, pd.DatetimeIndex) else data
    with tempfile.TemporaryDirectory() as scratch:
        file = pathlib.Path(scratch, "frame.csv")
        frame.to_csv(file, index=any(frame.index.names))
        yield file


def read_meters(
    data: pd.DataFrame | Path,
    *,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    time_zone: str | None = None,
    time_unit: Literal["s", "ms", "us", "ns", "excel", "ticks", "filetime"] | None = None,
    power_unit: Literal["W", "kW", "Wh", "kWh"] | None = None,
) -> Meters:
    """From a frame, a table, a folder of tables or a site file. Options settle what is unclear."""
    options = dict(locals())
    with _as_file(data) as file:
        return Meters(_core.read_meters(file, options))


def as_readings(data: Data | Meters) -> _core.Recording | _core.MeterReadings:
    if isinstance(data, Meters | Recording):
        return data._core
    with _as_file(data.head(_ENOUGH_ROWS) if isinstance(data, pd.DataFrame) else data) as file:
        is_meters = _core.holds_meters(file, {})
    return read_meters(data)._core if is_meters else as_recording(data)
