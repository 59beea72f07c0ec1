"""`identify` and `update` on smart meters."""

import numpy as np
import pandas as pd
import pytest
from metered import RECORDS, VILLAGE, identify_table, nodes_of, simulate_meters, supply_impedances
from program import assert_refused, gridid
from simulation import written

POLES = 15


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village")
    simulate_meters(folder)
    return folder


@pytest.fixture
def table(village):
    return pd.read_csv(village / "meters.csv", dtype={"phase": str})


def assert_supplies(meters, truth, share):
    """Each on its phase, or its node would not exist, and with an honest error."""
    real = supply_impedances(truth)[nodes_of(meters)].to_numpy().real
    errors = abs(meters["supply_r_ohm"] - real)
    assert np.median(errors / real) < share
    assert np.all(errors < 4 * meters["supply_r_se"])


def test_phases_and_supply_impedances(village, table, tmp_path):
    meters, text = identify_table(table.sample(frac=1, random_state=0), tmp_path)
    assert "fed from head" in text
    assert len(meters) == 18
    assert meters["confidence"].min() > 0.99
    assert_supplies(meters, village / "truth", 0.05)


def test_labels_that_a_frame_wrote_as_floats_name_the_phases(table, tmp_path):
    labels = pd.to_numeric(table["phase"])
    plain, _ = identify_table(table.assign(phase=labels.astype("Int64")), tmp_path)
    turned, _ = identify_table(table.assign(phase=labels % 3 + 1.0), tmp_path)
    assert list(turned["phase"]) == list(plain["phase"] % 3 + 1)


def test_whole_volts_gaps_and_no_reactive_power(village, table, tmp_path):
    poor = table.assign(voltage=table["voltage"].round(), q_kvar=np.nan).sample(
        frac=0.95, random_state=0
    )
    meters, text = identify_table(poor, tmp_path)
    assert_supplies(meters, village / "truth", 0.1)
    assert "reactances are assumed" in text
    assert "estimated" not in set(pd.read_csv(tmp_path / "out/impedances.csv")["status"])


def test_without_a_head_the_phases_are_groups(village, table, tmp_path):
    meters, _ = identify_table(table[table["meter"] != "head"], tmp_path)
    real = dict(node.split(".") for node in supply_impedances(village / "truth").index)
    assert len(set(zip(meters["phase"], meters["meter"].map(real), strict=True))) == 3
    assert meters["phase"].nunique() == 3


@pytest.mark.parametrize("fault", ["reversed", "late", "frozen", "stranger"])
def test_one_bad_meter_is_named_and_stops_no_other(fault, village, table, tmp_path):
    own = table["meter"] == "home7"
    if fault == "reversed":
        table.loc[own, ["p_kw", "q_kvar"]] *= -1
    elif fault == "late":
        values = ["voltage", "p_kw", "q_kvar"]
        table.loc[own, values] = table.loc[own, values].shift()
    else:
        wander = np.random.default_rng(0).normal(size=own.sum())
        table.loc[own, "voltage"] = 230 + (fault == "stranger") * wander
    meters, text = identify_table(table, tmp_path)
    assert "home7" in text
    assert_supplies(meters[meters["meter"] != "home7"], village / "truth", 0.05)


def test_update_lists_what_was_wrong_and_opendss_applies_the_edits(village, tmp_path):
    run = gridid("update", village / "meters.csv", "--model", RECORDS, "-o", tmp_path / "out")
    assert "only noise is left" in run.stdout
    changes = pd.read_csv(tmp_path / "out/changes.csv")
    assert dict(zip(changes["to"], changes["kind"], strict=True)) == {
        "home5": "phase",
        "home12": "phase",
        "south2": "line",
    }
    edited = written(
        tmp_path / "edited.dss", f'Redirect "{RECORDS}"\nRedirect out/corrections.dss\n'
    )
    assert gridid("simulate", edited, "-o", tmp_path / "solved", "--samples", 2).returncode == 0
    real, corrected = (
        supply_impedances(village / "truth"),
        supply_impedances(tmp_path / "solved/truth"),
    )
    assert set(corrected.index) == set(real.index)
    assert abs(corrected / real - 1).max() < 0.02


def test_update_leaves_right_records_alone(village, tmp_path):
    run = gridid("update", village / "meters.csv", "--model", VILLAGE, "-o", tmp_path / "out")
    assert "changes    0" in run.stdout


def test_meters_match_loads_by_name(table, tmp_path):
    renamed = VILLAGE.read_text().replace("New Load.home", "New Load.account")
    table.assign(meter=table["meter"].str.replace("home", "account")).to_csv(
        tmp_path / "m.csv", index=False
    )
    model = written(tmp_path / "model.dss", renamed)
    run = gridid("update", tmp_path / "m.csv", "--model", model, "-o", tmp_path / "out")
    assert "changes    0" in run.stdout
    assert len(pd.read_csv(tmp_path / "out/meters.csv")) == 18


def test_a_site_file_names_and_scales_meters(village, table, tmp_path):
    head = table["meter"] == "head"
    secondary = table[head].assign(**{name: table[name] / 40 for name in ("p_kw", "q_kvar")})
    secondary.to_csv(tmp_path / "head.csv", index=False)
    homes = table[~head].assign(meter=table["meter"].str.replace("home", "400"))
    homes.to_csv(tmp_path / "homes.csv", index=False)
    text = '[[device]]\nfiles = ["head.csv"]\ncurrent_scale = 40\n'
    text += '[[device]]\nfiles = ["homes.csv"]\n[device.names]\n'
    text += "".join(f'{serial} = "home{serial[3:]}"\n' for serial in homes["meter"].unique())
    site = written(tmp_path / "site.toml", text)
    run = gridid("update", site, "--model", VILLAGE, "-o", tmp_path / "out")
    assert "changes    0" in run.stdout
    assert "no other meter" not in run.stdout
    assert_supplies(pd.read_csv(tmp_path / "out/meters.csv"), village / "truth", 0.05)


def suburb(split):
    """Poles along a medium-voltage line, each with a transformer for three homes."""
    text = "New Circuit.c bus1=head basekv=12.47 mvasc3=200 mvasc1=180\n"
    for pole in range(POLES):
        text += f"New Line.p{pole} bus1={f'p{pole - 1}' if pole else 'head'} bus2=p{pole} "
        text += "r1=0.6 x1=0.5 r0=1.2 x0=1.5 c1=0 c0=0 length=0.4\n"
        phase = 1 + pole % 3
        low = f"t{pole:02}{phase}"
        if split:
            text += f"New Transformer.{low} phases=1 windings=3 kvas=[25 25 25] "
            text += f"buses=[p{pole}.{phase} {low}.1.0 {low}.0.2] kvs=[7.2 0.12 0.12] "
            text += "%rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4\n"
        else:
            text += f"New Transformer.{low} phases=1 buses=[p{pole}.{phase} {low}.{phase}] "
            text += "kvs=[7.2 0.24] kvas=[25 25] %loadloss=1.4 xhl=2\n"
        nodes = "1.2" if split else phase
        for home in range(3):
            name = f"{low}h{home}"
            text += f"New Line.{name} phases={1 + split} bus1={low}.{nodes} bus2={name}.{nodes} "
            text += f"r1=1 r0=1 x1=0.1 x0=0.1 c1=0 c0=0 length={0.015 + 0.01 * home}\n"
            for leg in (1, 2) if split else (phase,):
                text += f"New Load.{name}{leg} phases=1 bus1={name}.{leg} "
                text += f"kv={0.24 / (1 + split)} kw=2\n"
    return text


@pytest.mark.parametrize("split", [False, True])
def test_meters_that_share_a_transformer(split, tmp_path):
    table = simulate_meters(tmp_path, written(tmp_path / "suburb.dss", suburb(split)))
    meters, _ = identify_table(table, tmp_path)
    assert list(meters["phase"]) == [int(name[3]) for name in meters["meter"]]
    pairs = set(zip(meters["transformer"], meters["meter"].str[:4], strict=True))
    assert len(pairs) == meters["transformer"].nunique() == POLES


def test_a_three_phase_meter_has_its_terminals_in_any_order(tmp_path):
    shop = "New Line.shop bus1=north2 bus2=shop linecode=main length=30 units=m\n"
    shop += "New Load.shop bus1=shop kv=0.4 kw=9\n"
    table = simulate_meters(
        tmp_path, written(tmp_path / "shop.dss", f'Redirect "{VILLAGE}"\n{shop}')
    )
    own = table["meter"] == "shop"
    table.loc[own, "phase"] = table.loc[own, "phase"].map({"1": "B", "2": "C", "3": "A"})
    meters, _ = identify_table(table, tmp_path)
    found = meters[meters["meter"] == "shop"]
    assert dict(zip(found["terminal"], found["phase"], strict=True)) == {"B": 1, "C": 2, "A": 3}
    assert_supplies(meters, tmp_path / "truth", 0.05)


def test_check_says_what_the_table_can_reveal(village):
    text = gridid("check", village / "meters.csv").stdout
    assert "18 with 18 terminals" in text
    assert "6, 6 and 6 terminals" in text


def test_voltages_that_follow_no_power_are_refused(table, tmp_path):
    customers = table["meter"] != "head"
    table.loc[customers, "p_kw"] = np.random.default_rng(0).permutation(table["p_kw"][customers])
    table.assign(q_kvar=table["p_kw"] / 3).to_csv(tmp_path / "m.csv", index=False)
    assert_refused(
        gridid("identify", tmp_path / "m.csv", "-o", tmp_path / "out"), "m.csv", "do not fall"
    )
    assert not (tmp_path / "out").exists()
