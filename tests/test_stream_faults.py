"""C37.118 as real devices and networks deliver it. Every peer here is a socket on loopback."""

import socket
import struct
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from live import frame_of, running
from readings import (
    BUSES,
    TIMES,
    TRUE,
    Reading,
    assert_is_from_line_to_line,
    of_bus,
    read,
    refused,
    site_of,
    with_gaps,
)

SECOND = int(TIMES[0].timestamp())
NAMES = ["VA", "VB", "VC", "IA", "IB", "IC"]
START, STOP, SECOND_CONFIGURATION, THIRD_CONFIGURATION = 2, 1, 5, 6


def idcode(bus):
    return BUSES.index(bus) + 1


def configuration(bus="east", names=NAMES, form=0xE):
    pmu = bus.encode().ljust(16) + struct.pack(">5H", 1, form, 6, 0, 0)
    pmu += b"".join(name.encode().ljust(16) for name in names)
    pmu += b"".join(struct.pack(">I", (k > 2) << 24 | 100000) for k in range(6))
    return frame_of(
        3, struct.pack(">IH", 10**6, 1) + pmu + struct.pack(">3H", 1, 0, 25), idcode=idcode(bus)
    )


def third_configuration(names=NAMES, scale=1):
    pmu = b"\4east" + bytes(18) + struct.pack(">4H", 0xE, 6, 0, 0)
    pmu += b"".join(bytes([len(name)]) + name.encode() for name in names)
    pmu += b"".join(struct.pack(">Iff", (8 * (k > 2) + 4 + k % 3) << 8, scale, 0) for k in range(6))
    return frame_of(5, struct.pack(">HIH", 0, 10**6, 1) + pmu + bytes(25) + b"\0\x19")


def data(row, bus="east", status=0, quality=0, second=SECOND, scale=1):
    values = np.array([x[row] for x in of_bus(bus).values()]) / scale
    body = struct.pack(">H", status) + values.astype(">c8").tobytes() + bytes(8)
    return frame_of(0, body, second, quality << 24 | 40000 * row, idcode(bus))


def stream(folder, *frames):
    (folder / "a.c37").write_bytes(b"".join(frames))
    return folder / "a.c37"


ROWS = [data(row) for row in range(6)]


def assert_is_east(found):
    found.assert_holds(of_bus("east"), rel=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        "VR,VY,VB,IR,IY,IB",
        "VAYPM,VBYPM,VCYPM,IAXPM,IBXPM,ICXPM",
        "L1MagAng,L2MagAng,L3MagAng,C1MagAng,C2MagAng,C3MagAng",
        "Bus APV,Bus BPV,Bus CPV,Line API,Line BPI,Line CPI",
        "V1,V2,V3,I1,I2,I3",
    ],
)
def test_vendors_names(names, tmp_path):
    assert_is_east(read(stream(tmp_path, configuration(names=names.split(",")), *ROWS)))


def test_line_to_line_is_known(tmp_path):
    names = ["VAB", "VBC", "VCA", *NAMES[3:]]
    found = read(stream(tmp_path, configuration(names=names), *ROWS))
    assert_is_from_line_to_line(found, [TRUE["east", "v", p] for p in (1, 2, 3)])
