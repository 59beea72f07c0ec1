"""Voltage and current phasors in time."""

from __future__ import annotations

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

WHOLE, REAL, IMAGINARY, MAGNITUDE, ANGLE = -1, 0, 1, 2, 3


def seconds_of(times: Any) -> NDArray[np.float64]:
    """Since 1970. Times without a zone are UTC."""
    index = pd.Index(times)
    if pd.api.types.is_numeric_dtype(index.dtype):
        return np.asarray(index.to_numpy(np.float64))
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


def _joined(name: str, parts: dict[int, Any]) -> Phasors:
    if parts.keys() == {WHOLE}:
        return as_phasors(parts[WHOLE], name, 1)
    if parts.keys() == {REAL, IMAGINARY}:
        return np.asarray(parts[REAL] + 1j * parts[IMAGINARY])
    if parts.keys() == {MAGNITUDE, ANGLE}:
        return np.asarray(parts[MAGNITUDE] * np.exp(1j * parts[ANGLE]))
    raise InputError(f"{name} needs one complex column, or _re and _im, or _mag and _deg")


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
        parts: dict[tuple[str, bool], dict[int, Any]] = {}
        for place, name in enumerate(map(str, frame.columns)):
            if (known := _core.phasor_column(name)) is None:
                if ".v_" in name or ".i_" in name:
                    raise InputError(
                        f"the column {name} looks like a mistyped phasor. Name it like a.1.v_re"
                    )
                continue
            node, is_voltage, part, scale = known
            if scale is None:
                raise InputError(
                    f"the column {name} is an angle without a unit. End it in _deg or _rad"
                )
            own = parts.setdefault((node, is_voltage), {})
            if part in own:
                raise InputError(f"the column {name} repeats another. Keep one")
            own[part] = scale * pd.to_numeric(frame.iloc[:, place]).to_numpy()
        nodes = [node for node, is_voltage in parts if is_voltage]
        if not nodes or (stray := {node for node, _ in parts} - {*nodes}):
            lacking = ", ".join(stray) if nodes else "any node"
            raise InputError(f"there is no voltage for {lacking}. Add the column bus.phase.v")
        none = {WHOLE: np.zeros(len(frame))}
        v = np.column_stack([_joined(f"{node}.v", parts[node, True]) for node in nodes])
        i = np.column_stack(
            [_joined(f"{node}.i", parts.get((node, False), none)) for node in nodes]
        )
        index = frame.index if isinstance(frame.index, pd.DatetimeIndex) else None
        return cls(nodes, v, i, frame.get("time", index))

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
    time_unit: Literal["s", "ms", "us", "ns", "excel"] | None = None,
    angles: Literal["deg", "rad"] | None = None,
) -> Recording:
    """Opens a file of any format that the command reads. The options settle what is ambiguous."""
    return Recording._of(_core.read_recording(path, locals()))


def as_recording(data: Data) -> _core.Recording:
    if isinstance(data, pd.DataFrame):
        data = Recording.from_frame(data)
    return (data if isinstance(data, Recording) else read_recording(data))._core
