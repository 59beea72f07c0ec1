"""A small recording whose every value differs, and reading files of it through `convert`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program import assert_refused, gridid

TIMES = pd.date_range("2026-05-20 14:00:00", periods=6, freq="40ms", tz="UTC")
STAMPS = [time.isoformat() for time in TIMES]
BUSES = ("east", "west")
TRUE = {
    (bus, q, p): (size + 10 * b + 3 * p + np.arange(6) / 4)
    * np.exp(1j * np.radians(lead - 120 * (p - 1) + b + np.arange(6) / 8))
    for b, bus in enumerate(BUSES)
    for q, size, lead in (("v", 6350, 20), ("i", 40, 170))
    for p in (1, 2, 3)
}


@dataclass
class Reading:
    table: pd.DataFrame
    notes: str

    @property
    def times(self) -> list[pd.Timestamp]:
        return list(pd.to_datetime(self.table["time"], format="ISO8601"))

    @property
    def phasors(self) -> dict[tuple[str, str, int], np.ndarray]:
        found = {}
        for name in (name[:-3] for name in self.table if name.endswith("_re")):
            bus, p, q = name.rsplit(".", 2)
            found[bus, q, int(p)] = (
                self.table[f"{name}_re"] + 1j * self.table[f"{name}_im"]
            ).to_numpy()
        return found

    def assert_holds(self, expected: dict, times: object = TIMES, rel: float = 1e-9) -> None:
        assert self.phasors.keys() == expected.keys()
        for key, values in self.phasors.items():
            assert values == pytest.approx(expected[key], rel=rel, nan_ok=True), key
        assert self.times == list(times)


def read(path: Path, *options: object) -> Reading:
    run = gridid("convert", path, "-o", path.with_name("plain.csv"), *options)
    assert run.returncode == 0, run.stderr
    return Reading(pd.read_csv(path.with_name("plain.csv")), run.stderr)


def assert_is_from_line_to_line(found: Reading, given: list[np.ndarray]) -> None:
    """`given` are the voltages of east from each phase to the next."""
    assert "line-to-line" in found.notes
    v = [found.phasors["east", "v", p] for p in (1, 2, 3, 1)]
    for p, between in enumerate(given - np.mean(given, axis=0)):
        assert v[p] - v[p + 1] == pytest.approx(between, rel=2e-4)


def refused(path: Path, *phrases: str) -> None:
    assert_refused(gridid("convert", path, "-o", path.with_name("plain.csv")), *phrases)


def site_of(path: Path, *lines: str) -> Path:
    site = path.with_name("site.toml")
    site.write_text("\n".join(["[[device]]", f'files = ["{path.name}"]', *lines]))
    return site


def of_bus(bus: str, called: str | None = None) -> dict:
    return {(called or bus, q, p): x for (b, q, p), x in TRUE.items() if b == bus}


def with_gaps(rows: object, buses: tuple[str, ...] = BUSES) -> dict:
    lost = np.isin(np.arange(6), rows)
    return {key: np.where(lost & (key[0] in buses), np.nan, x) for key, x in TRUE.items()}
