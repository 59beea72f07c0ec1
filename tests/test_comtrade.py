"""COMTRADE records as recorders and historians write them."""

import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
from readings import (
    TIMES,
    TRUE,
    assert_is_from_line_to_line,
    of_bus,
    read,
    site_of,
    with_gaps,
)

STEADY = {key[1:]: values[0] for key, values in of_bus("east").items()}
EVEN = np.arange(130) / 1000


def write(folder, channels, seconds, counts, **settings):
    """`channels` are each a name, a phase, a unit and a factor; further counts are digital."""
    digitals, kind = settings.get("digitals", []), settings.get("kind", "ASCII")
    rates = settings.get("rates", [(round(1 / (seconds[1] - seconds[0]), 6), len(seconds))])
    lines = [
        f"s,d{settings.get('year', ',2013')}",
        f"{len(channels) + len(digitals)},{len(channels)}A,{len(digitals)}D",
        *(
            f"{k},{n},{p},,{u},{a},0,0,-32767,32767,1,1,P"
            for k, (n, p, u, a) in enumerate(channels, 1)
        ),
        *(f"{k},{name},,0" for k, name in enumerate(digitals, 1)),
        str(settings.get("hertz", 50)),
        str(len(rates)),
        *(f"{rate},{last}" for rate, last in rates),
        *[settings.get("start", "20/05/2026,14:00:00.000000")] * 2,
        kind,
        "1",
        *settings.get("clock", []),
    ]
    end = settings.get("end", "\r\n")
    (folder / "east.cfg").write_bytes(
        ("\r\n".join(lines) + end).encode(settings.get("encoding", "utf-8"))
    )
    rows = [
        (k + 1, round(1e6 * t), *row)
        for k, (t, row) in enumerate(zip(seconds, counts.tolist(), strict=True))
    ]
    if kind == "ASCII":
        data = ("\r\n".join(",".join(map(str, row)) for row in rows) + end).encode()
    else:
        data = b"".join(struct.pack(f"<II{len(channels)}h", *row) for row in rows) + bytes(99)
    (folder / "east.dat").write_bytes(data)
    return folder / "east.cfg"


def waves(
    folder, names="VA VB VC IA IB IC", phases=" " * 6, units=("V", "A"), seconds=EVEN, **settings
):
    steps = np.repeat([0.4, 0.003], 3)
    values = 2**0.5 * (np.array([*STEADY.values()]) * np.exp(100j * np.pi * seconds)[:, None]).real
    counts = np.rint(values / steps).astype(int)
    if "lost" in settings:
        counts[50, 0] = settings["lost"]
    steps[:3] /= settings.get("volts", 1)
    channels = list(zip(names.split(), phases, np.repeat(units, 3), steps, strict=True))
    return write(folder, channels, seconds, counts, **settings)


def assert_steady(found, rows=5):
    times = TIMES[0] + pd.to_timedelta(20 * np.arange(1, rows + 1), "ms")
    found.assert_holds(
        {("east", *key): np.full(rows, x) for key, x in STEADY.items()}, times, rel=2e-4
    )


SLOWER = np.r_[np.arange(100) / 2000, 0.0495 + np.arange(1, 81) / 1000]
RECORDS = {
    "R Y B": dict(names="VR VY VB IR IY IB", phases="RYBRYB"),
    "phase fields alone": dict(names="k1 k2 k3 k4 k5 k6", phases="RSTRST"),
    "U V W": dict(names="k1 k2 k3 k4 k5 k6", phases="UVWUVW"),
    "units in names": dict(names="VA(kV) VB(kV) VC(kV) IA IB IC", units=("kV", "A"), volts=1e3),
    "terminals": dict(names="VAY VBY VCY IAW IBW ICW"),
    "words after": dict(names="VA_bus VB_bus VC_bus IA_F1 IB_F1 IC_F1"),
    "no units": dict(units=("", "")),
    "cyrillic": dict(names="Uа Uв Uс Iа Iв Iс", units=("кВ", "А"), volts=1e3),
    "four a cycle": dict(seconds=np.arange(26) / 200),
    "a second rate": dict(seconds=SLOWER, rates=[(2000, 100), (1000, 180)]),
    "a second rate a sample late": dict(seconds=SLOWER, rates=[(2000, 99), (1000, 180)]),
    "more samples than stated": dict(rates=[(1000, 60)], kind="BINARY"),
    "wrong frequency": dict(hertz=60),
    "month first": dict(start="05/20/2026,14:00:00.000000"),
    "padded": dict(end="\x1a\x1a"),
    "zone": dict(start="20/05/2026,19:30:00.000000", clock=["+5h30t,+5h30t", "0,0"]),
    "utf-16": dict(encoding="utf-16"),
}


@pytest.mark.parametrize("record", RECORDS)
def test_every_record_gives_the_same_phasors(record, tmp_path):
    assert_steady(read(waves(tmp_path, **RECORDS[record])))


def test_its_own_zone_goes_before_the_option_and_a_bad_clock_is_told(tmp_path):
    found = read(waves(tmp_path, clock=["0,-8", "F,0"]), "--time-zone", "Asia/Tokyo")
    assert_steady(found)
    assert "clock" in found.notes


@pytest.mark.parametrize("mark", [99999, 999999])
def test_a_missing_sample_spoils_only_its_cycles(mark, tmp_path):
    found = read(waves(tmp_path, lost=mark)).phasors
    assert list(np.isnan(found["east", "v", 1])) == [False, True, True, False, False]
    assert not np.isnan(found["east", "v", 2]).any()


@pytest.mark.parametrize("names", ["VAB VBC VCA IA IB IC", "U12_F1 U23_F1 U31_F1 IA IB IC"])
def test_line_to_line_is_known_whatever_the_phase_field_says(names, tmp_path):
    given = [np.full(5, STEADY["v", p]) for p in (1, 2, 3)]
    assert_is_from_line_to_line(read(waves(tmp_path, names, "ABCABC")), given)


def test_currents_of_unknown_names_are_told_and_can_be_named(tmp_path):
    path = waves(tmp_path, "VA VB VC k4 k5 k6")
    assert all(word in read(path).notes for word in ("k4", "k5", "k6", "counts as unknown"))
    names = read(path, "--all-channels").table.columns[1:]
    columns = ", ".join(f'"{p}.{q}" = "{name}"' for (q, p), name in zip(STEADY, names, strict=True))
    assert_steady(
        read(site_of(path, 'bus = "east"', 'current = "injection"', f"columns = {{{columns}}}"))
    )


def test_a_record_in_a_zip_file(tmp_path):
    waves(tmp_path)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in "east.cfg", "east.dat":
            archive.write(tmp_path / name, name)
    assert_steady(read(tmp_path / "a.zip"))


def phasor_record(folder, is_polar, seconds, flags=None):
    channels, columns = [], []
    for (bus, q, p), x in TRUE.items():
        name, unit, phase = f"{bus}:{q.upper()}{'ABC'[p - 1]}", "VA"[q == "i"], "ABC"[p - 1]
        marks = [("m", unit), ("a", "rad")] if is_polar else [("r", unit), ("i", unit)]
        channels += [(name, phase + mark, own, 1) for mark, own in marks]
        columns += [abs(x), np.angle(x)] if is_polar else [x.real, x.imag]
    counts = np.column_stack([*columns, np.zeros(6) if flags is None else flags])
    return write(folder, channels, seconds, counts, digitals=["west:DTVLD,SF"], rates=[(25, 6)])


@pytest.mark.parametrize("is_polar", [False, True])
def test_phasors_of_two_stations_with_a_gap_and_an_invalid_sample(is_polar, tmp_path):
    seconds = np.arange(6) / 25 + 3 * (np.arange(6) > 3)
    found = read(phasor_record(tmp_path, is_polar, seconds, np.arange(6) == 1))
    found.assert_holds(
        with_gaps(1, ("west",)), TIMES[0] + pd.to_timedelta(np.rint(1e3 * seconds), "ms")
    )
    assert "gaps" in found.notes
    assert "west:DTVLD" in found.notes
