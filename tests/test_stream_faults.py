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


def test_a_site_file_takes_the_names_that_all_channels_writes(tmp_path):
    path = stream(tmp_path, configuration(names=["same"] * 3 + ["p", "q", "r"]), *ROWS)
    names = read(path, "--all-channels").table.columns[1:]
    keys = [f"{p}.{q}_{part}" for q in "vi" for p in "123" for part in ("re", "im")]
    for step, cut in (1, None), (2, 3):
        columns = ", ".join(
            f'"{k[:cut]}" = "{n}"' for k, n in list(zip(keys, names, strict=True))[::step]
        )
        assert_is_east(
            read(site_of(path, 'bus = "east"', 'current = "injection"', f"columns = {{{columns}}}"))
        )


def test_each_idcode_on_a_link_is_a_device(tmp_path):
    frames = [data(row, bus) for row in range(6) for bus in BUSES]
    read(stream(tmp_path, *map(configuration, BUSES), *frames)).assert_holds(TRUE, rel=1e-6)


def test_a_third_configuration_gives_phases_and_scales_that_a_second_keeps(tmp_path):
    names = [f"winding number {k}" for k in "uvwxyz"]
    rows = [data(row, scale=60) for row in range(6)]
    third, second = third_configuration(names, 60), configuration(names=[n[:16] for n in names])
    assert_is_east(read(stream(tmp_path, third, *rows[:3], second, *rows[3:])))
    assert_is_east(read(stream(tmp_path, second, third, *rows)))


def test_frames_before_their_configuration_are_read(tmp_path):
    assert_is_east(read(stream(tmp_path, *ROWS[:4], configuration(), *ROWS[4:])))


def test_half_a_phasor_is_none(tmp_path):
    counts = struct.pack(">H12h", 0, -32768, 5, 7, -32768, *range(8)) + bytes(8)
    found = read(stream(tmp_path, configuration(form=0xC), frame_of(0, counts, SECOND))).phasors
    assert [x[0] for x in found.values()] == pytest.approx(
        [np.nan, np.nan, 1j, 2 + 3j, 4 + 5j, 6 + 7j], nan_ok=True
    )


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"status": 0x8000}, "invalid"),
        ({"status": 0x2000}, "not synchronised"),
        ({"status": 0x1000}, "not synchronised"),
        ({"status": 0x0180}, "time quality"),
        ({"quality": 9}, "time quality"),
    ],
)
def test_flagged_frames_are_missing_and_told(fault, words, tmp_path):
    found = read(stream(tmp_path, configuration(), *ROWS[:2], data(2, **fault), *ROWS[3:]))
    found.assert_holds({key: x for key, x in with_gaps(2).items() if key[0] == "east"}, rel=1e-6)
    assert words in found.notes
    refused(stream(tmp_path, configuration(), data(0, **fault)), words)


def test_a_leap_second_is_left_out(tmp_path):
    midnight = 1483228800
    frames = [
        data(0, second=midnight - 1, quality=0x10),
        data(0, second=midnight, quality=0x10, scale=2),
    ]
    found = read(stream(tmp_path, configuration(), *frames, data(0, second=midnight, quality=0x20)))
    assert found.phasors["east", "v", 1] == pytest.approx([TRUE["east", "v", 1][0]] * 2, rel=1e-6)
    assert "leap second" in found.notes


def packets(payload, client=1, port=4713, size=2000, version=4):
    """A datagram, in fragments of that size and last one first."""
    whole = struct.pack(">4H", port, 4713, len(payload) + 8, 0) + payload
    for at in reversed(range(0, len(whole), size)):
        piece, more = whole[at : at + size], at + size < len(whole)
        if version == 4:
            start = struct.pack(">BxHHHBBxx", 0x45, 20 + len(piece), 7, more << 13 | at // 8, 9, 17)
            yield start + bytes([192, 0, 2, 9, 192, 0, 2, client]) + piece
        else:
            start = (
                struct.pack(">IHBB", 6 << 28, 8 + len(piece), 44, 9) + bytes(31) + bytes([client])
            )
            yield start + struct.pack(">BxHI", 17, at | more, 7) + piece


CAPTURES = {
    "reordered": [
        packets(frame) for frame in (configuration(), *(ROWS[k] for k in (1, 0, 2, 5, 3, 4)))
    ],
    "two clients": [
        packets(frame, client) for frame in (configuration(), *ROWS) for client in (1, 2)
    ],
    "new port": [
        packets(frame, port=5000 + k // 3) for k, frame in enumerate([configuration(), *ROWS])
    ],
    "fragments": [packets(frame, size=48) for frame in (configuration(), *ROWS)],
    "fragments of IPv6": [packets(frame, size=48, version=6) for frame in (configuration(), *ROWS)],
}


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_gives_each_frame_once_and_in_order(name, tmp_path):
    records = [
        struct.pack("<4I", 0, 0, len(p), len(p)) + p for some in CAPTURES[name] for p in some
    ]
    (tmp_path / "a.pcap").write_bytes(
        struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101) + b"".join(records)
    )
    assert_is_east(read(tmp_path / "a.pcap"))


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(30)
        yield listening


def datagram_socket():
    own = socket.socket(type=socket.SOCK_DGRAM)
    own.bind(("127.0.0.1", 0))
    own.settimeout(30)
    return own


def free_port():
    with datagram_socket() as own:
        return own.getsockname()[1]


def await_command(peer, wanted):
    peer.settimeout(30)
    while (frame := peer.recv(18)) and int.from_bytes(frame[14:16], "big") != wanted:
        pass
    assert frame


def recording(address, folder):
    return running("convert", address, "--samples", 6, "-o", folder / "a.csv")


def recorded(client, folder):
    assert client.wait(30) == 0, client.stderr.read()
    return Reading(pd.read_csv(folder / "a.csv"), client.stderr.read())


def test_a_device_with_only_a_third_configuration_is_started_and_stopped(server, tmp_path):
    address = f"c37118://127.0.0.1:{server.getsockname()[1]}"
    with recording(address, tmp_path) as client, closing(server.accept()[0]) as peer:
        await_command(peer, THIRD_CONFIGURATION)
        peer.sendall(third_configuration())
        await_command(peer, START)
        peer.sendall(b"".join(ROWS))
        await_command(peer, STOP)
        assert_is_east(recorded(client, tmp_path))


def test_commands_on_tcp_and_data_on_udp_out_of_order(server, tmp_path):
    port = free_port()
    address = f"c37118://127.0.0.1:{server.getsockname()[1]}?listen={port}"
    with (
        recording(address, tmp_path) as client,
        closing(server.accept()[0]) as peer,
        datagram_socket() as sender,
    ):
        await_command(peer, SECOND_CONFIGURATION)
        peer.sendall(configuration())
        await_command(peer, START)
        for row in 0, 2, 1, 3, 5, 4:
            sender.sendto(ROWS[row], ("127.0.0.1", port))
        assert_is_east(recorded(client, tmp_path))


def test_a_sender_that_never_answers_is_read_by_a_saved_configuration(tmp_path):
    saved, port = stream(tmp_path, configuration()), free_port()
    with datagram_socket() as deaf, datagram_socket() as sender:
        address = f"c37118+udp://127.0.0.1:{deaf.getsockname()[1]}?listen={port}&config={saved}"
        with recording(address, tmp_path) as client:
            await_command(deaf, START)
            for frame in ROWS:
                sender.sendto(frame[:30], ("127.0.0.1", port))
                sender.sendto(frame[30:], ("127.0.0.1", port))
            assert_is_east(recorded(client, tmp_path))
            await_command(deaf, STOP)


def test_two_devices_on_one_live_link_and_a_fault_is_told(server, tmp_path):
    address = f"c37118://127.0.0.1:{server.getsockname()[1]}"
    frames = [
        data(row, bus, 0x8000 * ((row, bus) == (4, "west"))) for row in range(6) for bus in BUSES
    ]
    with recording(address, tmp_path) as client, closing(server.accept()[0]) as peer:
        peer.sendall(b"".join([*map(configuration, BUSES), *frames]))
        found = recorded(client, tmp_path)
    found.assert_holds(with_gaps(4, ("west",)), rel=1e-6)
    assert "invalid" in found.notes
