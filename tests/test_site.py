"""Site files: the recordings of single devices, joined."""

import json

import numpy as np
import pandas as pd
import pytest
from live import replaying
from program import RECORDING, ROOT, TRUTH, assert_refused, gridid
from simulation import FEEDER

LBNL = ROOT.parent / "shared/data/field/lbnl"


def write_device(
    path, times, v, i=None, names=("L{}-Mag [V]", "L{}-Ang [Deg]", "C{}-Mag [A]", "C{}-Ang [Deg]")
):
    """`v` and `i` are by phase."""
    columns = {"": np.rint(np.asarray(times) * 1e3).astype(int) * 10**6}
    for (size, angle), values in zip((names[:2], names[2:]), (v, i or {}), strict=True):
        for phase, x in values.items():
            columns |= {angle.format(phase): np.angle(x, deg=True), size.format(phase): abs(x)}
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False)


def site(folder, *devices):
    entries = (
        "[[device]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in d.items()) for d in devices
    )
    (folder / "site.toml").write_text("\n".join(entries))
    return folder / "site.toml"


def joined(path):
    run = gridid("convert", path, "-o", path.with_name("plain.csv"), "--once")
    assert run.returncode == 0, run.stderr
    return pd.read_csv(path.with_name("plain.csv")), run.stderr


def by_phase(frame, bus, quantity):
    names = {p: f"{bus}.{p}.{quantity}" for p in (1, 2, 3) if f"{bus}.{p}.{quantity}_re" in frame}
    return {p: (frame[f"{n}_re"] + 1j * frame[f"{n}_im"]).to_numpy() for p, n in names.items()}


def split_by_bus(recording, folder):
    frame = pd.read_csv(recording, float_precision="round_trip")
    times = 1.8e9 + 60 * np.arange(len(frame))
    devices = []
    for bus in sorted({name.split(".")[0] for name in frame.columns[1:]}):
        v, drawn = by_phase(frame, bus, "v"), {p: -x for p, x in by_phase(frame, bus, "i").items()}
        for day, rows in enumerate((slice(90), slice(90, None))):
            parts = ({p: x[rows] for p, x in values.items()} for values in (v, drawn))
            write_device(folder / f"day{9 + day}/{bus}_raw_data.csv", times[rows], *parts)
        devices.append(
            {"bus": bus, "files": [f"*/{bus}_raw_data.csv"], "current": "load" if drawn else "none"}
        )
    return devices


def assert_finds_example(data, folder, error=1e-6):
    run = gridid("identify", data, "-o", folder / "out")
    assert run.returncode == 0, run.stderr
    compared = json.loads(gridid("compare", folder / "out", TRUTH, "--json").stdout)
    assert compared["missed"] == compared["invented"] == []
    assert np.median([branch["relative_error"] for branch in compared["branches"]]) < error
    assert json.loads((folder / "out/model.json").read_text())["source_bus"] == "grid"


@pytest.mark.parametrize("unknown", [None, "grid", "depot"])
def test_devices_give_the_model_also_with_one_current_unknown(unknown, tmp_path):
    devices = [
        d | {"current": "unknown"} if d["bus"] == unknown else d
        for d in split_by_bus(RECORDING, tmp_path)
    ]
    assert_finds_example(site(tmp_path, *devices), tmp_path)


def test_a_noisy_feeder_is_learned_and_watched_without_its_source_current(tmp_path):
    gridid("simulate", FEEDER, "-o", tmp_path / "run", "--noise", 1e-4, "--duration", "2d")
    devices = split_by_bus(tmp_path / "run/phasors.csv", tmp_path)
    path = site(
        tmp_path, *(d | {"current": "unknown"} if d["bus"] == "grid" else d for d in devices)
    )
    assert gridid("identify", path, "-o", tmp_path / "out").returncode == 0
    compared = json.loads(gridid("compare", tmp_path / "out", TRUTH, "--json").stdout)
    assert np.median([branch["relative_error"] for branch in compared["branches"]]) < 0.03
    states = [
        json.loads(line)["state"]
        for line in gridid("monitor", path, "--model", TRUTH).stdout.splitlines()
    ]
    assert states == ["sensor", "finished"]
    plain, _ = joined(path)
    assert plain.filter(regex=r"grid\.\d\.i").isna().all().tolist() == [True] * 6
    assert "changes    0" in gridid("update", path, "--model", TRUTH, "-o", tmp_path / "new").stdout
    two = site(
        tmp_path,
        *(d | {"current": "unknown"} if d["bus"] in ("grid", "farm") else d for d in devices),
    )
    run = gridid("identify", two, "-o", tmp_path / "out")
    assert "not checked for wiring faults, which takes every current" in run.stdout
    compared = json.loads(gridid("compare", tmp_path / "out", TRUTH, "--json").stdout)
    assert np.median([branch["relative_error"] for branch in compared["branches"]]) < 0.03


def test_a_draft_runs_once_the_currents_are_named(tmp_path):
    split_by_bus(RECORDING, tmp_path)
    draft = gridid("check", tmp_path).stdout
    (tmp_path / "site.toml").write_text(draft)
    assert_refused(gridid("check", tmp_path / "site.toml"), "say what its current is")
    (tmp_path / "site.toml").write_text(draft.replace('# current = "load"', 'current = "load"'))
    assert_finds_example(tmp_path / "site.toml", tmp_path)


def test_lengths_rates_jitter_and_scales(tmp_path):
    fast, slow = np.arange(40) * 0.05, np.arange(5, 30) * 0.1
    write_device(tmp_path / "a.csv", 1.8e9 + fast, {1: (100 + fast) * 1j})
    write_device(
        tmp_path / "b.csv",
        1.8e9 + 7 + slow + 0.004 * (-1) ** np.arange(25),
        {1: slow * 1j},
        {1: slow * 1j},
    )
    b = {
        "bus": "b",
        "files": ["b.csv"],
        "current": "load",
        "voltage_scale": 1000,
        "current_scale": 2,
    }
    frame, notes = joined(site(tmp_path, {"bus": "a", "files": ["a.csv"]}, b | {"time_offset": -7}))
    assert frame["a.1.v_im"].to_numpy() == pytest.approx(100 + slow[:15])
    assert frame["b.1.v_im"].to_numpy() == pytest.approx(1000 * slow[:15])
    assert frame["b.1.i_im"].to_numpy() == pytest.approx(-2 * slow[:15])
    assert "20 samples were skipped, as only one device" in notes
    assert_refused(
        gridid("check", site(tmp_path, {"bus": "a", "files": ["a.csv"]}, b)), "no instant in common"
    )


def test_currents_on_branches_become_injections(tmp_path):
    times, one = 1.8e9 + np.arange(3), np.full(3, 1j)
    for bus, amperes in ("a", 10), ("b", 0), ("c", 3), ("d", 2):
        write_device(
            tmp_path / f"{bus}.csv", times, {1: 100 * one}, {1: amperes * one} if amperes else None
        )
    ways = {
        "a": {"current_to": "b"},
        "b": {},
        "c": {"current_from": "b"},
        "d": {"current_from": "c"},
    }
    frame, _ = joined(
        site(tmp_path, *({"bus": bus, "files": [f"{bus}.csv"]} | way for bus, way in ways.items()))
    )
    assert [frame[f"{bus}.1.i_im"][0] for bus in "abcd"] == pytest.approx([10, -7, -1, -2])


def test_columns_can_be_named(tmp_path):
    (tmp_path / "a.csv").write_text(
        "when,first (kV),second\n2026-01-01 00:00,2,90\n2026-01-01 00:01,3,90\n"
    )
    columns = 'columns = { 2.v_mag = "First", "2.v_deg" = "second" }'
    (tmp_path / "site.toml").write_text(
        f'time_zone = "+01:00"\n[[device]]\nbus = "a"\nfiles = ["a.csv"]\n{columns}'
    )
    frame, _ = joined(tmp_path / "site.toml")
    assert list(frame["a.2.v_im"]) == [2000, 3000]
    assert frame["time"][0] == "2025-12-31T23:00:00Z"


def test_a_stream_stands_in_for_files(tmp_path):
    with replaying() as address:
        path = site(tmp_path, {"bus": "x", "station": "farm", "stream": address, "current": "load"})
        frame, _ = joined(path)
    original = pd.read_csv(RECORDING)
    assert list(frame.columns) == ["time", "x.2.v_re", "x.2.v_im", "x.2.i_re", "x.2.i_im"]
    assert frame["x.2.i_re"].to_numpy() == pytest.approx(-original["farm.2.i_re"], rel=1e-6)


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ({"files": ["none*.csv"]}, "no file matches"),
        ({"files": [str(RECORDING)], "curent": "load"}, "'curent' has no meaning"),
        ({"files": [str(RECORDING)], "current": "both"}, "no kind of current"),
        ({"files": [str(RECORDING)], "bus": "x"}, "has no bus 'x'"),
    ],
)
def test_faults_are_named_with_their_line(device, cause, tmp_path):
    assert_refused(gridid("check", site(tmp_path, device)), "site.toml, line", cause)


def test_a_malformed_table_header_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text("[[%device]]\n")
    assert_refused(gridid("check", tmp_path / "site.toml"), "site.toml, line 1")


def impedance_within_clips(table):
    """Z1 by least squares. The sensors drift between the clips, so each has its own mean."""

    def positive(bus, quantity):
        names = [f"{bus}.{phase}.{quantity}" for phase in (1, 2, 3)]
        return sum(
            (table[f"{name}_re"] + 1j * table[f"{name}_im"]) * np.exp(2j * np.pi * k / 3)
            for k, name in enumerate(names)
        )

    signals = pd.concat([positive("b90", "v"), positive("fl", "i"), positive("fl", "v")], axis=1)
    signals = signals.mul(np.exp(-1j * np.angle(signals[0])), axis=0).dropna()
    clips = (pd.to_datetime(table["time"], format="ISO8601").diff() > pd.Timedelta(1, "s")).cumsum()
    varying = np.vstack([clip - clip.mean() for _, clip in signals.groupby(clips)])
    return np.linalg.lstsq(varying[:, :2], varying[:, 2], rcond=None)[0][1]


@pytest.mark.skipif(not LBNL.exists(), reason="needs the LBNL clips")
def test_real_micro_pmus_give_their_transformer(tmp_path):
    devices = [
        {"bus": bus.lower(), "files": [f"{LBNL}/*/*/{bus}_raw_data.csv"], "current": current}
        for bus, current in (("B90", "unknown"), ("FL", "load"))
    ]
    assert gridid("identify", site(tmp_path, *devices), "-o", tmp_path / "out").returncode == 0
    (branch,) = pd.read_csv(tmp_path / "out/branches.csv").to_dict("records")
    assert (branch["from"], branch["to"], branch["kind"]) == ("b90", "fl", "transformer")
    assert branch["ratio"] == pytest.approx(0.433, abs=0.002)
    assert branch["shift_deg"] == pytest.approx(-30, abs=0.3)
    z = pd.read_csv(tmp_path / "out/impedances.csv")
    ohms, own = z["r_ohm"] + 1j * z["x_ohm"], z["phase_i"] == z["phase_j"]
    gridid("convert", tmp_path / "site.toml", "-o", tmp_path / "joined.csv")
    expected = impedance_within_clips(pd.read_csv(tmp_path / "joined.csv"))
    assert ohms[own].mean() - ohms[~own].mean() == pytest.approx(expected, rel=0.05)
