"""Meters' readings as utilities export them. Each must read as the plain table does."""

import numpy as np
import pandas as pd
import pytest
from program import assert_refused, gridid

# Across the night in which Berlin's clocks go back.
TIMES = pd.date_range("2026-10-24T20:15:00Z", periods=48, freq="15min")
HOURS = 0.25


def plain():
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([TIMES, ["m1", "m2", "m3"]], names=["time", "meter"])
    values = {"voltage": (225, 240), "p_kw": (-1, 4), "q_kvar": (0.1, 1)}
    columns = {name: random.uniform(*ends, len(rows)).round(3) for name, ends in values.items()}
    return pd.DataFrame(columns, rows).reset_index()


def other_names(table):
    names = {"meter": "busname", "time": "datetime", "voltage": "v_reading"}
    return table.rename(columns=names | {"p_kw": "kw_reading", "q_kvar": "kvar_reading"})


def energies(table):
    watt_hours = 1e3 * HOURS * table.pop("p_kw")
    table["Import (Wh)"], table["Export (Wh)"] = watt_hours.clip(0), (-watt_hours).clip(0)
    table["Lagging (varh)"] = 1e3 * HOURS * table.pop("q_kvar")
    return table


def registers(table):
    power, reactive = table.pop("p_kw"), table.pop("q_kvar")
    for code, values in ("1.8.0", power.clip(0)), ("2.8.0", (-power).clip(0)), ("3.8.0", reactive):
        table[f"1-0:{code}"] = 5000 + (HOURS * values).groupby(table["meter"]).cumsum()
    return table.rename(columns={"voltage": "1-0:12.7.0"})


def wide(table):
    table = table.pivot(index="time", columns="meter")
    table.columns = [f"{meter} {quantity}" for quantity, meter in table.columns]
    return table.reset_index()


def by_quantity(table):
    return table.melt(["time", "meter"], var_name="quantity")


def newest_first(table):
    return table[::-1]


def interval_starts(table):
    table["time"] -= pd.Timedelta(hours=HOURS)
    return table.rename(columns={"time": "interval_start"})


def read_back(path, *options):
    run = gridid("convert", path, "-o", path.parent / "plain.csv", *options)
    assert run.returncode == 0, run.stderr
    return pd.read_csv(path.parent / "plain.csv", parse_dates=["time"]).drop(columns="phase")


def assert_plain(found, skipped=0):
    expected = plain()[3 * skipped :].reset_index(drop=True)
    found = found.dropna().reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-6)


@pytest.mark.parametrize(
    "layout", [other_names, energies, registers, wide, by_quantity, newest_first, interval_starts]
)
def test_layouts(layout, tmp_path):
    layout(plain()).to_csv(tmp_path / "m.csv", index=False)
    assert_plain(read_back(tmp_path / "m.csv"), skipped=layout is registers)


def test_a_file_for_each_meter_and_one_that_is_broken(tmp_path):
    (folder := tmp_path / "export").mkdir()
    for name, rows in plain().groupby("meter"):
        rows.drop(columns="meter").to_csv(folder / f"{name}.csv", index=False)
    (folder / "a0.csv").write_text("The query timed out\n")
    assert_plain(read_back(folder))


def test_local_time_with_semicolons_and_commas(tmp_path):
    table = plain()
    table["time"] = table["time"].dt.tz_convert("Europe/Berlin").dt.strftime("%d.%m.%Y %H:%M")
    table.to_csv(tmp_path / "m.csv", index=False, sep=";", decimal=",")
    assert_plain(read_back(tmp_path / "m.csv", "--time-zone", "Europe/Berlin"))


def test_a_power_without_a_unit_names_the_option(tmp_path):
    plain().rename(columns={"p_kw": "power"}).to_csv(tmp_path / "m.csv", index=False)
    assert_refused(gridid("check", tmp_path / "m.csv"), "m.csv", "'power'", "--power-unit")
    assert_plain(read_back(tmp_path / "m.csv", "--power-unit", "kW"))


def test_current_and_power_factor_give_the_powers(tmp_path):
    table = plain()
    table["p_kw"] = table["p_kw"].abs()
    apparent = np.hypot(table["p_kw"], table["q_kvar"])
    given = table[["time", "meter", "voltage"]].assign(
        current=1e3 * apparent / table["voltage"], power_factor=table["p_kw"] / apparent
    )
    given.to_csv(tmp_path / "m.csv", index=False)
    pd.testing.assert_frame_equal(
        read_back(tmp_path / "m.csv"), table, check_dtype=False, atol=1e-5
    )


def test_a_guessed_code_page_and_an_unused_column_are_told(tmp_path):
    table = plain().assign(meter=lambda rows: "é" + rows["meter"], tariff="day")
    table.to_csv(tmp_path / "m.csv", index=False, encoding="cp1252")
    notes = gridid("convert", tmp_path / "m.csv", "-o", tmp_path / "plain.csv").stderr
    assert "--encoding" in notes
    assert "tariff" in notes
