"""Running the built program."""

import os
import subprocess
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
GRIDID = Path(os.environ.get("GRIDID", ROOT / "build/gridid")).resolve()
RECORDING = ROOT / "examples/feeder.csv.gz"
TRUTH = ROOT / "examples/truth"

Run = subprocess.CompletedProcess[str]


def gridid(*arguments: object, **options: Any) -> Run:
    streams: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([GRIDID, *map(str, arguments)], text=True, check=False, **streams)


def assert_refused(run: Run, *phrases: str, status: int = 1) -> None:
    assert run.returncode == status, run.stdout + run.stderr
    assert not run.stdout
    assert len(run.stderr.splitlines()) == 1, run.stderr
    for phrase in phrases:
        assert phrase in run.stderr
