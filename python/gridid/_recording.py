"""Voltage and current phasors in time."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._core import InputError

Path = str | PathLike[str]
Time = float | str | datetime | np.datetime64
Phasors = NDArray[np.complex128]

# Of whole numbers beyond each size, so many make a second.
PER_SECOND = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))


def seconds_of(times: Any) -> NDArray[np.float64]:
    """Since 1970. Times without a zone are UTC."""
    index = pd.Index(times)
    if pd.api.types.is_numeric_dtype(index.dtype):
        numbers: NDArray[np.float64] = np.asarray(index.to_numpy(np.float64))
        largest = np.nanmax(abs(numbers), initial=0)
        if index.dtype == np.float32 and largest > 2**24:
            raise InputError("the times are float32, which rounds them by seconds. Use 64 bits")
        if not pd.api.types.is_integer_dtype(index.dtype):
            return numbers
        return numbers / next((count for size, count in PER_SECOND if largest >= size), 1)
    # Any other spelling could have its day and month guessed.
    stamps = pd.to_datetime(index, utc=True, format="ISO8601")
    return np.asarray((stamps - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), np.float64)


def as_phasors(values: ArrayLike, name: str, dimensions: int) -> Phasors:
    array = np.ma.filled(values, np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    if not np.iscomplexobj(array) and np.any(np.nan_to_num(array)):
        raise InputError(f"{name} is not complex. Give phasors, with their angles")
    if array.ndim != dimensions:
        shape = "samples by nodes" if dimensions == 2 else "one value for each node"
        raise InputError(f"{name} has {array.ndim} dimensions. Give {shape}")
    return array.astype(np.complex128, copy=False)


class Recording:
    """Volts to ground and amperes injected into the network, so that I = Y V.

    Args:
        nodes: As ``bus.phase``, with phase 1, 2 or 3.
        v: Complex, samples by nodes. NaN is missing.
        i: Likewise. A column of zeros is a node that injects nothing.
        time: Of each sample: seconds since 1970, or datetimes.
    """

    def __init__(
        self, nodes: Sequence[str], v: ArrayLike, i: ArrayLike, time: ArrayLike | None = None
    ) -> None:
        names = [str(node) for node in nodes]
        # A frame's columns are matched by name, whatever their order.
        v, i = (
            x[names] if isinstance(x, pd.DataFrame) and {*names} <= {*x.columns} else x
            for x in (v, i)
        )
        seconds = np.empty(0) if time is None else seconds_of(time)
        self._core = _core.Recording(names, as_phasors(v, "v", 2), as_phasors(i, "i", 2), seconds)

    @classmethod
    def _of(cls, core: _core.Recording) -> Recording:
        recording = cls.__new__(cls)
        recording._core = core
        return recording

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Recording:
        """From columns named as in a CSV file, or complex ones named ``bus.phase.v`` and ``.i``.

        The times are the column ``time``, or else an index of datetimes.
        """
        index = frame.index if isinstance(frame.index, pd.DatetimeIndex) else None
        time = frame.get("time", index)
        signals = frame.drop(columns="time", errors="ignore")
        # The levels of a column index read as the rows of a header do.
        names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in signals.columns]
        values = np.full(signals.shape, np.nan, np.complex128, order="F")
        kinds = []
        for place, (_, column) in enumerate(signals.items()):
            try:
                numbers = pd.to_numeric(column)
            except (TypeError, ValueError):
                kinds.append("text")
                continue
            is_complex = pd.api.types.is_complex_dtype(numbers.dtype)
            kinds.append("complex" if is_complex else "real")
            values[:, place] = numbers if is_complex else numbers.astype(np.float64)
        seconds = np.full(len(frame), np.nan) if time is None else seconds_of(time)
        return cls._of(_core.read_frame(names, kinds, values, seconds))

    @property
    def nodes(self) -> list[str]:
        """As ``bus.phase``."""
        return self._core.nodes()

    @property
    def notices(self) -> list[str]:
        """What was assumed, reordered or left out in reading it."""
        return self._core.notices()

    def between(self, start: Time | None = None, end: Time | None = None) -> Recording:
        """The samples from `start` up to but not including `end`."""
        first, last = (
            None if time is None else float(seconds_of([time])[0]) for time in (start, end)
        )
        return Recording._of(self._core.between(first, last))

    def to_arrays(self) -> tuple[NDArray[np.float64], Phasors, Phasors]:
        """Seconds since 1970, voltages and currents: all samples, in memory."""
        return self._core.arrays()

    def __repr__(self) -> str:
        return f"<gridid.Recording of {len(self.nodes)} nodes>"


Data = Recording | pd.DataFrame | Path


def read_recording(
    path: Path,
    *,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    time_zone: str | None = None,
    time_unit: Literal["s", "ms", "us", "ns", "excel", "ticks", "filetime"] | None = None,
    angles: Literal["deg", "rad"] | None = None,
) -> Recording:
    """Opens a file of any format that the command reads. The options settle what is ambiguous."""
    # Parquet is read in another process, which must have this one's packages.
    os.environ.setdefault("GRIDID_PYTHON", sys.executable)
    return Recording._of(_core.read_recording(path, locals()))


def as_recording(data: Data) -> _core.Recording:
    if isinstance(data, pd.DataFrame):
        data = Recording.from_frame(data)
    return (data if isinstance(data, Recording) else read_recording(data))._core
