"""Write a small valid file for each parser of files.cpp, after the byte that picks it."""

import io
import struct
import sys
from pathlib import Path

import numpy as np

COMTRADE = """--- file type: CFG ---
s,d,2013
2,2A,0D
1,VA mag,A,,kV,1,0,0,0,9,2,1,S
2,VA ang,A,,deg,1,0,0,0,9,1,1,P
50
1
10,1
01/02/2026,03:04:05.5
01/02/2026,03:04:05.5
{0}
1
-5h30,0
--- file type: DAT {0} ---
"""
MODEL = """{"format": "gridid-model", "format_version": 1, "source_bus": "a", "nodes": ["a.1"],
"branches": [], "sensors": [], "admittance": [[0, 0, 1, 2]]}"""


def main(folder: Path) -> None:
    arrays = io.BytesIO()
    np.savez(arrays, nodes=["a.1"], time=[1.0], v=[[1j]], i=[[2j]])
    seeds = [
        (0, b"Title\nDate;Time;a.L1.v_mag (kV);a.L1.v_deg\n25.10.2026;02:59:00;1,5;120\n"),
        (0, b"time,signal,value\n13/01/2026 1:00 PM,a.1.v_re,1\n13/01/2026 1:00 PM,a.1.v_im,2\n"),
        (0, "time,a.1.v_re,a.1.v_im\r2026-01-01T00:00:00+01:00,1,2\r".encode("utf-16")),
        (1, COMTRADE.format("ASCII").encode() + b"1,0,2,90\n"),
        (1, COMTRADE.format("BINARY").encode() + struct.pack("<IIhh", 1, 0, 2, 90)),
        (2, arrays.getvalue()),
        (3, struct.pack("<IHHiIII4I", 0xA1B2C3D4, 2, 4, 0, 0, 999, 1, 0, 0, 60, 60) + bytes(60)),
        (4, b'[[device]]\nbus = "a"\nstream = "x"\ncurrent = "load"\ncolumns = { 1.v = "VA" }\n'),
        (5, b'event = [{ at = "1h", action = "fault", bus = 1, phases = [2], ohms = 3 }]\n'),
        (6, MODEL.encode()),
        (7, b"%%MatrixMarket matrix coordinate complex symmetric\n2 2 1\n2 1 1 2\n"),
    ]
    folder.mkdir(exist_ok=True)
    for number, (parser, content) in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(bytes([parser]) + content)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
