"""report.html in Chromium."""

import gzip
import json
import random
import re
import shutil

import pytest
from metered import RECORDS, simulate_meters
from playwright.sync_api import sync_playwright
from program import RECORDING, ROOT, TRUTH, gridid
from simulation import FEEDER

HOSTILE = "</script><img src=x onerror=alert(1)><!--"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield chromium
        chromium.close()


@pytest.fixture
def show(browser):
    """Opens a report, which may neither fail nor ask for anything."""
    page = browser.new_page(offline=True)
    troubles = []
    for kind in "pageerror", "dialog", "console":
        page.on(kind, lambda trouble: troubles.append(trouble))
    page.on(
        "request",
        lambda request: request.url.endswith("report.html") or troubles.append(request.url),
    )

    def opened(folder):
        page.goto((folder / "report.html").as_uri())
        page.wait_for_function(
            "() => [...document.querySelectorAll('canvas')].every(c => c.width !== 300)"
        )
        return page

    yield opened
    page.close()
    assert troubles == []


def picture(page, section="diagram"):
    return page.locator(f"#{section} canvas").evaluate("canvas => canvas.toDataURL()")


def column(page, section, number):
    return page.locator(f"#{section} tbody td:nth-child({number})").all_inner_texts()


def test_the_verdict_comes_first_and_all_parts_work(show, tmp_path):
    gridid("simulate", FEEDER, "-o", tmp_path / "run", "--noise", 1e-4, "--gaps", 0.01)
    gridid("identify", tmp_path / "run/phasors.csv", "-o", tmp_path / "out")
    page = show(tmp_path / "out")
    parts = page.locator("section").evaluate_all("all => all.map(section => section.id)")
    assert parts == ["verdict", "diagram", "branches", "matrix", "residuals", "sensors"]
    assert "not fully resolved" in page.locator("#verdict h2").inner_text()
    assert "market" in page.locator("#verdict ul").inner_text()

    pictures = [picture(page)]
    page.locator("#diagram canvas").hover()
    page.mouse.down()
    page.mouse.move(300, 400, steps=3)
    page.mouse.up()
    pictures.append(picture(page))
    page.get_by_role("button", name="+").click()
    pictures.append(picture(page))
    page.fill("#search", "BARN")
    assert "orchard – barn: line, phases 3" in page.locator("#diagram .readout").inner_text()
    assert len({*pictures, picture(page)}) == 4

    page.locator("#branches").get_by_role("button", name="X (Ω)").click()
    reactances = [
        float(text.split()[0]) for text in column(page, "branches", 6) if "±" in text.split("\n")[0]
    ]
    assert len(reactances) > 10
    assert reactances == sorted(reactances)


def test_update_and_monitor_show_what_changed(show, tmp_path):
    gridid(
        "simulate", FEEDER, "-o", tmp_path / "run", "--scenario", ROOT / "examples/switching.toml"
    )
    data = [tmp_path / "run/phasors.csv", "--model", TRUTH]
    gridid("update", *data, "-o", tmp_path / "new", "--from", "2026-01-01T18:00:00Z")
    page = show(tmp_path / "new")
    assert "With 2 changes" in page.locator("#verdict h2").inner_text()
    assert column(page, "changes", 3) == ["opened", "closed"]
    assert page.locator("#matrix h2").inner_text() == "Change of Y"
    gridid("monitor", *data, "-o", tmp_path / "log")
    page = show(tmp_path / "log")
    assert "1 event located" in page.locator("#verdict h2").inner_text()
    assert "market – bridge opened (switch)" in column(page, "changes", 4)[0]
    assert page.locator("#residuals").count() == 1


def test_meters_lead_with_what_the_records_have_wrong(show, tmp_path):
    simulate_meters(tmp_path)
    gridid("update", tmp_path / "meters.csv", "--model", RECORDS, "-o", tmp_path / "out")
    page = show(tmp_path / "out")
    parts = page.locator("section").evaluate_all("all => all.map(section => section.id)")
    assert parts[:2] == ["verdict", "meters"]
    assert set(column(page, "meters", 1)[:2]) == {"home5", "home12"}
    assert sum("another phase" in finding for finding in column(page, "meters", 8)) == 2


def test_operations_are_counted_and_drawn(show, tmp_path):
    feeder = ROOT / "examples/in-service.dss"
    gridid("simulate", feeder, "-o", tmp_path, "--controls", "--noise", 1e-4, "--duration", "2d")
    gridid("identify", tmp_path / "phasors.csv", "-o", tmp_path / "out")
    count = len((tmp_path / "out/operations.csv").read_text().splitlines()) - 1
    page = show(tmp_path / "out")
    assert f"{count} operations" in page.locator("#operations").inner_text()
    assert page.locator("#operations canvas").count() == 1


def test_names_stay_text(show, tmp_path):
    (tmp_path / "a.csv").write_text(
        gzip.decompress(RECORDING.read_bytes()).decode().replace("farm", HOSTILE)
    )
    gridid("identify", tmp_path / "a.csv", "-o", tmp_path / "out")
    page = show(tmp_path / "out")
    assert HOSTILE in column(page, "branches", 2)
    assert page.locator("img").count() == 0


def test_thousands_of_buses_stay_usable(show, tmp_path):
    gridid("identify", RECORDING, "-o", tmp_path)
    html = (tmp_path / "report.html").read_text()
    start, end = re.search(r'id="data">(.*?)</script>', html).span(1)
    data, draw, buses = json.loads(html[start:end]), random.Random(0), range(9000)
    parents = [max(0, k - 1 - int(draw.expovariate(0.5) ** 2)) for k in buses]
    data["source"], data["nodes"] = "b0", [f"b{k}.1" for k in buses]
    data["branches"] = [
        data["branches"][4] | {"from": f"b{parents[k]}", "to": f"b{k}"} for k in buses[1:]
    ]
    data["admittance"] = [[k, parents[k], 1 + k] for k in buses]
    (tmp_path / "report.html").write_text(html[:start] + json.dumps(data) + html[end:])
    page = show(tmp_path)
    assert len(column(page, "branches", 1)) == 300
    page.locator("#branches input").fill("b8999")
    assert column(page, "branches", 2) == ["b8999"]
    page.fill("#search", "b8999")
    assert "– b8999" in page.locator("#diagram .readout").inner_text()


def test_a_plan_of_sensors_is_drawn_at_the_circuits_coordinates(show, tmp_path):
    places = {"grid": (0, 0), "sub": (1, 0), "reg": (2, 0), "mill": (3, 1), "market": (4, 3)}
    places |= {"bridge": (4, 4), "school": (5, 6), "park": (7, 6), "depot": (5, 0)}
    moves = "".join(f"SetBusXY bus={bus} x={x} y={y}\n" for bus, (x, y) in places.items())
    (tmp_path / "map.dss").write_text(f'Redirect "{FEEDER}"\nMakeBusList\n{moves}')
    run = gridid("check", tmp_path / "map.dss", "--sensors", 3, "-o", tmp_path / "report.html")
    assert run.returncode == 0, run.stderr
    page = show(tmp_path)
    assert "Sensors at grid, barn, quay tell 10 places apart" in page.inner_text("#verdict")
    assert "at the circuit's coordinates" in page.inner_text("#diagram")
    data = json.loads(page.text_content("#data"))
    assert {bus: (x, y) for bus, x, y in data["locations"]} == places
