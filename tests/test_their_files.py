"""Recordings as people and their instruments save them. Each must read as the clean one does."""

import cmath
import csv
import gzip
import math
import struct
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import scipy.io
from program import ROOT, assert_refused, gridid

FORMATS = ROOT.parent / "shared/data/formats"
START = datetime(2026, 3, 14, 15, 9, 26, tzinfo=timezone.utc)
TIMES = [START + timedelta(seconds=k) for k in range(6)]
V = np.array([[cmath.rect(7200.5 + k, -2.1 * p - 0.01 * k) for p in range(3)] for k in range(6)])
I = V / (-300 - 100j)  # noqa: E741


def table(name="{bus}.{p}.{q}_{part}", bus="Süd", volts=1, radians=False, parts=("mag", "deg")):
    columns = {"time": [time.isoformat() for time in TIMES]}
    for q, values in ("v", V), ("i", I):
        for k in range(3):
            words = {"bus": bus, "p": k + 1, "letter": "abc"[k], "q": q, "Q": q.upper()}
            columns[name.format(part=parts[0], **words)] = abs(values[:, k]) / volts
            columns[name.format(part=parts[1], **words)] = np.angle(values[:, k], deg=not radians)
    return pd.DataFrame(columns)


def text(frame=None, **options):
    return (table() if frame is None else frame).to_csv(index=False, lineterminator="\n", **options)


def timed(spell):
    return text(table().assign(time=[spell(time) for time in TIMES]))


def in_kilo():
    frame = table(volts=1e3)
    return frame.rename(
        columns=lambda c: c.replace("v_mag", "v_mag (kV)").replace("i_mag", "i_mag [kA]")
    )


def with_units_row():
    header, rows = text(table(volts=1e3, parts=("mag", "angle"))).split("\n", 1)
    return f"{header}\nUTC{',kV,°' * 3}{',kA,°' * 3}\n{rows}"


SAVED = {
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "code page": text().encode("cp1252"),
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "no last line end": text().rstrip(),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=",", quoting=csv.QUOTE_ALL),
    "spaces": text().replace(",", " , "),
    "title": "sep=,\nFeeder 12, exported by hand\n\n" + text(),
    "empty rows": text().replace("\n", "\n,,,\n\n"),
    "header twice": text(table()[:3]) + text(table()[3:]),
    "extra columns": text(table().assign(**{"note": "a, b", "Süd.1.freq": 60.0, "": ""})),
    "units row": with_units_row(),
    "out of order": text(table().iloc[[3, 0, 5, 1, 4, 2]]),
    "repeated": text(table().iloc[[0, 1, 1, 2, 3, 0, 4, 5]]),
    "phases a b c": text(table("{bus}.{letter}.{Q}_{part}")),
    "phases L1 L2 L3": text(table("{bus}_L{p}_{q}_{part}")),
    "pdc names": text(table("{bus}:{Q}{letter} {part}", parts=("Magnitude", "Angle"))),
    "kilo": text(in_kilo()),
    "radians": text(table(radians=True, parts=("mag", "rad"))),
    "radians without a unit": text(table(radians=True, parts=("mag", "ang"))),
    **{f"epoch 1e{e}": timed(lambda t, e=e: int(t.timestamp()) * 10**e) for e in (0, 3, 6, 9)},
    **{
        form: timed(lambda t, form=form: t.strftime(form))
        for form in (
            "%d.%m.%Y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%d/%m/%Y %H:%M:%S",
            "%Y/%m/%d %H:%M:%S.%f",
            "%d-%b-%Y %H:%M:%S",
            "%a, %d %B %Y %H:%M:%S GMT",
            "%Y%m%dT%H%M%SZ",
        )
    },
    "zone": timed(
        lambda t: t.astimezone(ZoneInfo("Asia/Kolkata")).strftime("%Y-%m-%d %H:%M:%S %z")
    ),
    "date and time": text(table().assign(Date="2026-03-14", time=[f"{t:%H:%M:%S}" for t in TIMES])),
    "long": text(
        table().melt("time", var_name="Tag", value_name="Value").sample(frac=1, random_state=1)
    ),
    "gzip": gzip.compress(text().encode()),
}


def converted(path, *options):
    run = gridid("convert", path, "-o", path.with_name("plain.csv"), *options)
    assert run.returncode == 0, run.stderr
    return pd.read_csv(path.with_name("plain.csv"))


def saved(content, folder, name="a.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def phasors(frame, quantity, bus="Süd"):
    names = [f"{bus}.{phase}.{quantity}" for phase in (1, 2, 3)]
    return np.column_stack([frame[f"{name}_re"] + 1j * frame[f"{name}_im"] for name in names])


def assert_is_clean(frame):
    assert list(pd.to_datetime(frame["time"])) == TIMES
    assert phasors(frame, "v") == pytest.approx(V, rel=1e-12)
    assert phasors(frame, "i") == pytest.approx(I, rel=1e-12)


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_as_the_clean_one(form, tmp_path):
    assert_is_clean(converted(saved(SAVED[form], tmp_path)))


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        (text(table(radians=True)), "--angles", "rad"),
        (timed(lambda t: f"{t.timestamp() / 86400 + 25569:.12f}"), "--time-unit", "excel"),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, option, value, tmp_path):
    path = saved(content, tmp_path)
    assert_refused(gridid("convert", path, "-o", tmp_path / "b.csv"), option)
    assert_is_clean(converted(path, option, value))


def test_ambiguous_dates_and_commas_are_not_guessed(tmp_path):
    path = saved("time;a.1.v_re;a.1.v_im\n01/02/2026 10:00;7,200;0\n", tmp_path)
    assert_refused(gridid("convert", path, "-o", tmp_path / "b.csv"), "--decimal")
    assert_refused(
        gridid("convert", path, "-o", tmp_path / "b.csv", "--decimal", "point"), "--date-order"
    )
    row = converted(path, "--decimal", "point", "--date-order", "mdy").iloc[0]
    assert list(row) == ["2026-01-02T10:00:00Z", 7200, 0]
    row = converted(path, "--decimal", "comma", "--date-order", "dmy").iloc[0]
    assert list(row) == ["2026-02-01T10:00:00Z", 7.2, 0]


def test_a_clock_that_is_put_back_keeps_the_rows_in_order(tmp_path):
    times = [
        datetime(2026, 10, 24, 23, 30, tzinfo=timezone.utc) + timedelta(minutes=30 * k)
        for k in range(6)
    ]
    local = [f"{time.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M}" for time in times]
    path = saved(text(table().assign(time=local)), tmp_path)
    assert phasors(converted(path), "v") == pytest.approx(V)
    assert list(pd.to_datetime(converted(path, "--time-zone", "Europe/Berlin")["time"])) == times


def test_another_code_page_is_an_option_and_the_guess_is_told(tmp_path):
    path = saved(text(table(bus="Łódź")).encode("cp1250"), tmp_path)
    assert "Łódź.1.v_re" in converted(path, "--encoding", "cp1250")
    path = saved(SAVED["code page"], tmp_path)
    assert "--encoding" in gridid("convert", path, "-o", tmp_path / "b.csv").stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            gzip.compress(b"time,a.1.v_re,a.1.v_im\n" + (b" " * 10**4 + b"\n") * 20000),
            "unpacks to over",
        ),
        (b"a," * 300000 + b"\n", "over 200000 columns"),
        (text(table().melt("time", var_name="tag").assign(time=0)), "two values"),
    ],
    ids=["bomb", "columns", "clash"],
)
def test_limits_and_contradictions_are_refused(content, cause, tmp_path):
    assert_refused(gridid("convert", saved(content, tmp_path), "-o", tmp_path / "b.csv"), cause)


@pytest.mark.parametrize("as_cells", [True, False])
def test_matlab(as_cells, tmp_path):
    nodes = np.array([f"b.{phase}" for phase in (1, 2, 3)], object if as_cells else str)
    scipy.io.savemat(
        tmp_path / "a.mat", {"nodes": nodes, "v": V, "i": I, "time": [t.timestamp() for t in TIMES]}
    )
    assert_is_clean(converted(tmp_path / "a.mat").rename(columns=lambda c: c.replace("b.", "Süd.")))
    scipy.io.savemat(tmp_path / "a.mat", {"nodes": nodes, "v": V})
    assert_refused(gridid("convert", tmp_path / "a.mat", "-o", tmp_path / "b.csv"), "i is missing")


@pytest.mark.parametrize(
    ("year", "kind"),
    [(1991, "ASCII"), (1999, "BINARY"), (2013, "BINARY32"), (2013, "FLOAT32"), (2013, "cff")],
)
def test_comtrade_waveforms_become_primary_phasors(year, kind, tmp_path):
    rate, ratio = 1000, 1 if year == 1991 else 100
    seconds = 0.25 + np.arange(200) / rate
    waves = math.sqrt(2) * (np.r_[V[0], I[0]] * np.exp(120j * np.pi * seconds)[:, None]).real + 5
    steps = [0.4 / ratio] * 3 + [0.002 / ratio] * 3
    counts = np.rint(waves / ratio / steps).astype(int)
    ending = "" if year == 1991 else f",{ratio},1,S"
    names = [(f"J1 {q}{p}", unit) for q, unit in ("UV", "IA") for p in "ABC"]
    lines = ["s,d" + ("" if year == 1991 else f",{year}"), "7,6A,1D"]
    lines += [
        f"{k + 1},{name},,,{unit},{steps[k]},0,0,-32767,32767{ending}"
        for k, (name, unit) in enumerate(names)
    ]
    start = ("03/04/26" if year == 1991 else "04/03/2026") + ",15:09:26.250000"
    lines += [
        "1,trip,0",
        "60",
        "1",
        f"{rate},200",
        start,
        start,
        "ASCII" if kind == "cff" else kind,
    ]
    settings = "\r\n".join(lines) + "\r\n"
    form = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}.get(kind)
    data = b"".join(
        struct.pack(f"<II6{form}H", k + 1, 0, *row, 0)
        if form
        else f"{k + 1},0,{','.join(map(str, row))},0\r\n".encode()
        for k, row in enumerate(counts)
    )
    saved(data, tmp_path, "Süd.dat")
    path = saved(settings, tmp_path, "Süd.cfg")
    if kind == "cff":
        path = saved(
            f"--- file type: CFG ---\r\n{settings}--- file type: DAT ASCII ---\r\n".encode() + data,
            tmp_path,
            "Süd.cff",
        )
    frame = converted(path)
    assert frame["time"][0].startswith("2026-03-04T15:09:26.2")
    assert len(frame) >= 9
    assert phasors(frame, "v") == pytest.approx(np.tile(V[0], (len(frame), 1)), rel=1e-4)
    assert phasors(frame, "i") == pytest.approx(np.tile(I[0], (len(frame), 1)), rel=1e-4)
    saved(data[:-99], tmp_path, "Süd.dat")
    assert_refused(gridid("convert", tmp_path / "Süd.cfg", "-o", tmp_path / "b.csv"), "Süd.dat")


def all_signals(path, folder):
    run = gridid("convert", path, "--all-channels", "-o", folder / "all.csv")
    assert run.returncode == 0, run.stderr
    return pd.read_csv(folder / "all.csv").drop(columns="time")


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("comtrade/*/*.cf[gf]")), ids=lambda path: path.name
)
def test_real_comtrade_files_read_as_in_the_comtrade_package(path, tmp_path):
    import comtrade

    theirs = comtrade.Comtrade(use_double_precision=True, ignore_warnings=True)
    if path.suffix == ".cff":
        theirs.load(str(path))
    else:
        data = path.with_suffix(".dat").read_bytes()
        settings = path.read_text("latin-1")
        theirs.read(settings, data.decode().replace("\n\n", "\n") if "ASCII" in settings else data)
    assert all_signals(path, tmp_path).to_numpy() == pytest.approx(
        np.array(theirs.analog).T, rel=1e-12
    )


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*/*.csv")), ids=lambda path: path.name)
def test_real_tables_read_as_in_pandas(path, tmp_path):
    theirs = pd.read_csv(
        path, skipinitialspace=True, skiprows=2 if "sttp" in path.parent.name else 0
    )
    ours = all_signals(path, tmp_path)
    assert len(ours.columns) >= len(theirs.columns) - 2
    assert ours.to_numpy() == pytest.approx(theirs[ours.columns].to_numpy(), rel=1e-12)
    run = gridid("convert", path, "-o", tmp_path / "a.csv")
    if "V1" not in theirs or "Harmonic" in theirs:
        assert any(cause in run.stderr for cause in ("harmonics", "powers", "single signal"))
        return
    expected = theirs["V2"] * np.exp(1j * np.radians(theirs["VAngle2"]))
    assert phasors(pd.read_csv(tmp_path / "a.csv"), "v", path.stem)[:, 1] == pytest.approx(expected)
