"""Tables in the layouts, names and containers that historians and vendors export."""

import os
import random
import zipfile

import duckdb
import numpy as np
import pandas as pd
import pytest
from program import assert_refused, gridid
from readings import BUSES, STAMPS, TIMES, TRUE, of_bus, read, refused, site_of, with_gaps


def parts_of(values, words=("mag", "ang")):
    return zip(words, (abs(values), np.angle(values, deg=True)), strict=True)


def wide(name="{bus}_{Q}{p}_{part}", phases="ABC", words=("mag", "ang"), letters="VI", true=TRUE):
    columns = {"time": STAMPS}
    for (bus, q, p), values in true.items():
        for part, numbers in parts_of(values, words):
            columns[name.format(bus=bus, Q=letters[q == "i"], p=phases[p - 1], part=part)] = numbers
    return pd.DataFrame(columns)


def long():
    rows = [
        {"time": time, "bus": bus, "q": q.upper(), "p": "ABC"[p - 1], "part": part, "value": number}
        for (bus, q, p), values in TRUE.items()
        for part, numbers in parts_of(values)
        for time, number in zip(STAMPS, numbers, strict=True)
    ]
    return pd.DataFrame(rows).assign(signal=lambda t: t["q"] + t["p"] + "_" + t["part"])


def spread(index, columns):
    table = long().pivot(index=index, columns=columns, values="value")
    table.columns = ["_".join(c) if isinstance(c, tuple) else c for c in table.columns]
    return table.reset_index()


def by_station(name="station"):
    return spread(["time", "bus"], "signal").rename(columns={"bus": name})


def tagged():
    return long().assign(tag=lambda t: t["bus"] + "_" + t["signal"])[["time", "tag", "value"]]


def whole(spell):
    cells = {f"{bus}.{p}.{q}": [spell(complex(x)) for x in xs] for (bus, q, p), xs in TRUE.items()}
    return pd.DataFrame({"time": STAMPS} | cells)


def in_cells(spell):
    table = wide()
    return table.assign(
        **{name: [spell(name, x) for x in table[name]] for name in table.columns[1:]}
    )


def with_unit(name, x):
    if name.endswith("ang"):
        return f"{x}°"
    unit = "V" if "_V" in name else "A"
    return f"{x / 1e3} k{unit}" if int(4 * x) % 2 else f"{x} {unit}"


def headed(*rows):
    return "".join(",".join(row) + "\n" for row in rows) + wide().to_csv(index=False, header=False)


KEYS = [(bus, q.upper() + "ABC"[p - 1], part) for bus, q, p in TRUE for part in ("mag", "ang")]


def staggered():
    rows = [
        wide(true=of_bus(bus)).assign(time=TIMES + pd.Timedelta(k, "ms"))
        for k, bus in enumerate(BUSES)
    ]
    return pd.concat(rows).sort_values("time")


def influx():
    table = long().rename(
        columns={"time": "_time", "value": "_value", "signal": "_field", "bus": "feeder"}
    )
    table = table.assign(table=0, _start=STAMPS[0], _measurement="pmu")
    columns = ["table", "_start", "_time", "_value", "_field", "_measurement", "feeder"]
    return "#datatype,long,dateTime\n#group,false,true\n" + table[columns].to_csv(index=False)


LAYOUTS = {
    "R Y B": wide(phases="RYB"),
    "R S T": wide(phases="RST", letters="UI"),
    "colours": wide(
        "{bus} {Q} {p} {part}", ("red", "yellow", "blue"), letters=("voltage", "current")
    ),
    "SEL": wide("{bus}:{Q}{p}WPM:{part}", words=("Magnitude", "Angle")),
    "micro-PMU": wide("{bus}/{Q}{p}{part}", "123", ("MAG", "ANG"), "LC"),
    "bare magnitudes": pd.concat(
        wide("{Q}{p}{part}", "RST", ("", " angle"), "UI", of_bus(bus)).assign(station=bus)
        for bus in BUSES
    ),
    "real and imag": pd.DataFrame(
        {"time": STAMPS}
        | {
            f"{bus}:measured_{'voltage' if q == 'v' else 'current'}_{'ABC'[p - 1]}.{part}": getattr(
                x, part
            )
            for (bus, q, p), x in TRUE.items()
            for part in ("real", "imag")
        }
    ),
    "quantity": spread(["time", "bus", "q", "p"], "part").rename(
        columns={"q": "quantity", "p": "phase"}
    ),
    "phase for angle": wide(words=("rms", "phase")),
    "part in brackets": wide("{bus} {Q}{p} ({part})"),
    "line breaks": wide("{bus}\n{Q}{p} {part}"),
    "part first": wide("{bus} {part} {Q}{p}"),
    "grafana tags": wide('{Q}{p}_{part} {{station="{bus}"}}'),
    "station": by_station(),
    "station of an unknown name": by_station("Anlage"),
    "station, number and site": by_station().assign(site="x", device_id=[7, 8] * 6),
    "phase": spread(["time", "bus", "p"], ["q", "part"]).rename(columns={"p": "phase"}),
    "signal with both parts": spread(["time", "bus", "q", "p"], "part")
    .assign(channel=lambda t: t["q"] + t["p"])
    .drop(columns=["q", "p"]),
    "device and signal": long()[["time", "bus", "signal", "value"]].rename(
        columns={"bus": "Device"}
    ),
    "guid beside the tag": tagged().assign(
        signal=lambda t: [x.encode().hex() + "z" for x in t["tag"]]
    ),
    "influx": influx(),
    "staggered": staggered(),
    "two header rows": headed(
        ["", *(k[0] for k in KEYS)], ["time", *(f"{k[1]}_{k[2]}" for k in KEYS)]
    ),
    "merged cells": headed(
        ["time", *(k[0] * (n % 12 == 0) for n, k in enumerate(KEYS))],
        ["", *(k[1] * (n % 2 == 0) for n, k in enumerate(KEYS))],
        ["", *(k[2] for k in KEYS)],
    ),
    "pandas levels": wide()
    .set_index("time")
    .set_axis(pd.MultiIndex.from_tuples(KEYS), axis=1)
    .to_csv(),
    "dashes for units": headed(list(wide()), ["", *"-" * 24]),
    "units in cells": in_cells(with_unit),
    "thousands with spaces": in_cells(
        lambda _, x: f"{x:,.9f}".replace(",", "\u202f").replace(".", ",")
    ).to_csv(index=False, sep=";"),
    "thousands with apostrophes": in_cells(lambda _, x: f"{x:,}".replace(",", "'")),
    "python's complex": whole(str),
    "matlab's complex": whole(lambda x: f"{x.real:.12e} {x.imag:+.12e}i"),
    "gridlab-d's complex": whole(lambda x: f"{abs(x):+}{np.angle(x, deg=True):+}d"),
    "angle sign": whole(lambda x: f"{abs(x)}∠{np.angle(x, deg=True)}°"),
}


def saved(table, folder, name="a.csv"):
    (folder / name).write_text(table if isinstance(table, str) else table.to_csv(index=False))
    return folder / name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_phasors(layout, tmp_path):
    read(saved(LAYOUTS[layout], tmp_path)).assert_holds(TRUE)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_what_all_channels_writes_reads_the_same(layout, tmp_path):
    read(saved(LAYOUTS[layout], tmp_path), "--all-channels")
    read((tmp_path / "plain.csv").rename(tmp_path / "all.csv")).assert_holds(TRUE)


def test_a_site_file_takes_one_station_of_a_table(tmp_path):
    path = saved(by_station(), tmp_path)
    found = read(site_of(path, 'bus = "x"', 'station = "west"', 'current = "injection"'))
    found.assert_holds(of_bus("west", "x"))
    assert "east" in found.notes
    columns = 'columns = { "1.v_mag" = "VB_mag", "1.v_deg" = "VB_ang" }'
    found = read(site_of(path, 'bus = "x"', 'station = "west"', columns))
    found.assert_holds({("x", "v", 1): TRUE["west", "v", 2]})


def test_a_station_without_some_phases_or_currents(tmp_path):
    table = by_station()
    table.loc[table["station"] == "west", [c for c in table if c[:2] not in ("VB", "ti", "st")]] = (
        None
    )
    found = read(saved(table, tmp_path))
    unknown = np.full(len(STAMPS), complex(np.nan, np.nan))
    found.assert_holds(
        of_bus("east") | {("west", "v", 2): TRUE["west", "v", 2], ("west", "i", 2): unknown}
    )
    assert "current of west counts as unknown" in found.notes


def test_signals_with_their_own_times_are_joined(tmp_path):
    table = wide()
    pairs = [
        table[["time", name]].iloc[int(name.startswith("west")) :].reset_index(drop=True)
        for name in table.columns[1:]
    ]
    found = read(saved(pd.concat(pairs, axis=1), tmp_path))
    found.assert_holds({key: x[1:] for key, x in TRUE.items()}, TIMES[1:])
    assert "1 samples were skipped" in found.notes


def test_blue_alone_is_phase_three_among_red_and_yellow(tmp_path):
    true = {key: x for key, x in TRUE.items() if key[0] == "east" or key[2] == 3}
    read(saved(wide(phases="RYB", true=true), tmp_path)).assert_holds(true)


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("Good", "True", "False"),
        ("Questionable", 0, 1),
        ("quality", "Good", "Bad Sensor Failure"),
        ("Quality", 192, 24),
        ("STAT", "0000", "8000"),
        ("Status", "00 00", "20 00"),
    ],
)
def test_flagged_values_are_missing(column, good, bad, tmp_path):
    table = tagged()
    is_bad = (table["time"] == STAMPS[2]) & table["tag"].str.startswith("west")
    found = read(saved(table.assign(**{column: np.where(is_bad, bad, good)}), tmp_path))
    found.assert_holds(with_gaps(2, ("west",)))
    assert "12 rows" in found.notes
    flags = [good, bad, *[good] * 4]
    read(saved(wide().assign(**{column: flags}), tmp_path)).assert_holds(with_gaps(1))
    read(saved(wide().assign(**{f"east:{column}": flags}), tmp_path)).assert_holds(
        with_gaps(1, ("east",))
    )


def test_flags_that_are_not_understood_are_told(tmp_path):
    found = read(saved(wide().assign(flags=[0, 0, 5, 0, 0, 0]), tmp_path))
    found.assert_holds(TRUE)
    assert "flags = 5" in found.notes


@pytest.mark.parametrize(
    "word", ["Comm Fail", "Pt Created", "#DIV/0!", "n. def.", "не число", "-1.#IND"]
)
def test_states_are_missing(word, tmp_path):
    table = wide().astype(object)
    table.iloc[3, 1:] = word
    read(saved(table, tmp_path)).assert_holds(with_gaps(3))


TICKS = (TIMES - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(100, "ns")
LOCAL = TIMES.tz_convert("Europe/Rome")
CLOCKS = {
    "ticks": {"stamp": TICKS + 621355968 * 10**9},
    "filetime": {"time": TICKS + 116444736 * 10**9},
    "microseconds": {"SOC": TICKS // 10**7, "FRACSEC": TIMES.microsecond},
    "base of 2^24": {"SOC": TICKS // 10**7, "FRACSEC": np.rint(TIMES.microsecond * 16.777216)},
    "milliseconds": {"Date": "20.05.2026", "Time": "14:00:00", "ms": TIMES.microsecond // 1000},
    "offset in the header": {"Time (GMT + 2)": LOCAL.strftime("%Y-%m-%d %H:%M:%S.%f")},
    "place in the header": {"Time [Europe/Rome]": LOCAL.strftime("%Y-%m-%d %H:%M:%S.%f")},
    "letters of a zone": {"time": LOCAL.strftime("%Y-%m-%d %H:%M:%S.%f %Z")},
    "zone in a column": {"time": LOCAL.strftime("%Y-%m-%d %H:%M:%S.%f"), "tz": "+02:00"},
    "colon": {"time": [text[:-3] for text in TIMES.strftime("%d Mai 2026 %H:%M:%S:%f")]},
    "packed": {"time": TIMES.strftime("%Y%m%d%H%M%S.%f")},
    "fields": dict(year=2026, month=5, day=20, hour=14, minute=0, second=TIMES.microsecond / 1e6),
    "unknown name": {"n": range(6), "Messzeitpunkt": STAMPS},
}


def clocked(columns):
    return pd.concat([pd.DataFrame(columns, index=range(6)), wide().drop(columns="time")], axis=1)


@pytest.mark.parametrize("clock", CLOCKS)
def test_every_clock_gives_the_same_times(clock, tmp_path):
    read(saved(clocked(CLOCKS[clock]), tmp_path)).assert_holds(TRUE)


def test_a_files_own_zone_goes_before_the_option(tmp_path):
    found = read(
        saved(clocked(CLOCKS["offset in the header"]), tmp_path), "--time-zone", "Asia/Tokyo"
    )
    found.assert_holds(TRUE)
    assert "Asia/Tokyo was not used" in found.notes


def test_an_ambiguous_zone_needs_the_option(tmp_path):
    times = TIMES.tz_convert("Asia/Shanghai").strftime("%Y-%m-%d %H:%M:%S.%f CST")
    path = saved(clocked({"time": times}), tmp_path)
    refused(path, "--time-zone")
    read(path, "--time-zone", "Asia/Shanghai").assert_holds(TRUE)


def test_times_of_day_go_on_past_midnight(tmp_path):
    times = pd.date_range("1970-01-01 23:59:57", periods=6, freq="s", tz="UTC")
    read(saved(clocked({"time": times.strftime("%H:%M:%S")}), tmp_path)).assert_holds(TRUE, times)


def test_times_that_lost_their_fractions_are_told(tmp_path):
    assert "the same time" in read(saved(clocked({"time": "2026-05-20 14:00:00"}), tmp_path)).notes


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (clocked({"time": "14:00.5"}), "line 2: the time '14:00.5' cannot be read"),
        (clocked({"time": "week 21"}), "cannot be read"),
        (by_station().drop(columns="time"), "Add a column 'time'"),
    ],
)
def test_what_would_be_misread_is_refused(table, cause, tmp_path):
    refused(saved(table, tmp_path), cause)


def test_per_unit_needs_its_bases(tmp_path):
    path = saved(wide(words=("mag (pu)", "deg")), tmp_path)
    refused(path, "per unit", "voltage_scale")
    found = read(site_of(path, "voltage_scale = 2", "current_scale = 2"))
    found.assert_holds({key: 2 * x for key, x in TRUE.items()})


@pytest.mark.parametrize("seed", range(20))
def test_every_column_and_row_is_used_or_named(seed, tmp_path):
    draw = random.Random(seed)
    spare = [
        "freq",
        "east_VAB_mag",
        "east_V1_mag",
        "west_IN_mag",
        "west_P",
        "IA",
        "south_VX",
        "note",
    ]
    table = draw.choice([wide(), wide(phases="RYB"), by_station()])
    extra = draw.sample(spare, draw.randrange(1, len(spare)))
    table = table.assign(**{name: "text" if name == "note" else 1.5 for name in extra})
    table = table[["time", *draw.sample(list(table.columns[1:]), len(table.columns) - 1)]]
    repeats = draw.randrange(3)
    table = pd.concat([table, table[:repeats]]).sample(frac=1, random_state=seed)
    titles = draw.randrange(3)
    found = read(saved("Some title\n" * titles + table.to_csv(index=False), tmp_path))
    found.assert_holds(TRUE)
    assert all(name in found.notes for name in extra)
    assert ("as a title" in found.notes) == (titles > 0)
    assert (f"{repeats} rows of" in found.notes) == (repeats > 0)


def test_all_channels_keeps_complex_cells_of_any_name(tmp_path):
    rows = "".join(f"{1.8e9 + k},({k}-2.5j),,on\n" for k in range(250))
    found = read(
        saved("when,first,late,state\n" + rows + "1900000000,1j,7,on\n", tmp_path), "--all-channels"
    )
    assert list(found.table["first_re"]) == [*range(250), 0]
    assert list(found.table.iloc[-1, 1:]) == [0, 1, 7]
    assert "state" in found.notes


def test_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"about": ["this"]}).to_excel(book, sheet_name="Cover")
        table = wide(true=with_gaps(2)).assign(time=TIMES.tz_localize(None))
        table.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    found = read(tmp_path / "a.xlsx")
    found.assert_holds(with_gaps(2))
    assert "Cover" in found.notes


def test_a_zip_file(tmp_path):
    def packed(*names):
        with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name in names:
                archive.writestr(name, wide().to_csv(index=False))
        return tmp_path / "a.zip"

    found = read(packed("day/a.csv", "__MACOSX/day/._a.csv", "readme.txt"))
    found.assert_holds(TRUE)
    assert "readme.txt" in found.notes
    refused(packed("a.csv", "b.csv"), "a.csv, b.csv", "site file")
    (tmp_path / "a.zip").write_bytes(packed("a.csv").read_bytes()[:-30])
    refused(tmp_path / "a.zip", "cannot be read")


def test_parquet(tmp_path):
    path = tmp_path / "a[1].parquet"
    duckdb.from_df(wide().assign(time=LOCAL)).write_parquet(str(path))
    read(path).assert_holds(TRUE)
    without = os.environ | {"GRIDID_PYTHON": str(tmp_path / "none")}
    assert_refused(gridid("check", path, env=without), "pip install duckdb")
    path.write_bytes(path.read_bytes()[:-20])
    refused(path, "cannot be read as Parquet")


@pytest.mark.parametrize(
    "text",
    ["a" + ".a" * 10**6 + " = 1", '"a,".' * 10**5 + "a = 1", "a = " + "[" * 10**5],
    ids=["dots", "quoted", "lists"],
)
def test_deep_toml_is_refused(text, tmp_path):
    refused(saved(text, tmp_path, "site.toml"), "line 1", "nested over 32")


def test_a_name_beyond_ascii_needs_its_quotes(tmp_path):
    path = saved(wide(), tmp_path)
    refused(site_of(path, "bus = Süd"), "line 3", "quotes")
    found = read(site_of(path, 'bus = "Süd" # früher', "station = 'east'", 'current = "injection"'))
    found.assert_holds(of_bus("east", "Süd"))


def test_deep_json_is_refused(tmp_path):
    path = saved('{"a":' + "[" * 200000 + "]" * 200000 + ',"b":1}', tmp_path, "model.json")
    assert_refused(gridid("compare", path, path), "nested over 32")
