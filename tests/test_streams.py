"""C37.118 through the program: replay, convert and captures, with tshark as the reference."""

import cmath
import csv
import gzip
import random
import re
import shutil
import signal
import socket
import struct
import subprocess
from datetime import datetime

import numpy as np
import pytest
from live import frame_of, replaying, running
from program import RECORDING, ROOT, assert_refused, gridid

FORMATS = ROOT.parent / "shared/data/formats"
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")


def table(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return list(csv.DictReader(file))


def command_frame(code):
    return frame_of(4, struct.pack(">H", code))


def split(stream):
    while len(stream) >= 4:
        size = int.from_bytes(stream[2:4], "big")
        yield stream[:size]
        stream = stream[size:]


@pytest.fixture(scope="module")
def frames():
    """A header, a configuration and the example's 200 samples."""
    with replaying() as address:
        port = int(address.rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), timeout=30) as client:
            client.sendall(command_frame(3) + command_frame(5) + command_frame(2))
            return list(split(client.makefile("rb").read()))


def assert_is_example(path):
    for got, expected in zip(table(path), table(RECORDING), strict=True):
        assert got.pop("time") == expected.pop("time")
        assert {k: float(v) for k, v in got.items()} == pytest.approx(
            {k: float(v) for k, v in expected.items()}, rel=1e-7
        )


def test_a_replay_is_recorded_as_it_was(tmp_path):
    with replaying() as address:
        run = gridid("convert", address, "--once", "-o", tmp_path / "a.csv", timeout=30)
    assert "200 frames, 0 skipped" in run.stderr
    assert_is_example(tmp_path / "a.csv")


def one_node(bus, volts):
    header = f"time,{bus}.1.v_re,{bus}.1.v_im,{bus}.1.i_re,{bus}.1.i_im\n"
    return header + "".join(f"{time},{value},0,1,0\n" for time, value in volts.items())


def test_two_streams_are_joined_by_time(tmp_path):
    (tmp_path / "a.csv").write_text(one_node("a", {1: 1, 2: 2, 3: 3}))
    (tmp_path / "b.csv").write_text(one_node("b", {1: 4, 3: 6}))
    with replaying(tmp_path / "a.csv") as a, replaying(tmp_path / "b.csv") as b:
        gridid("convert", f"{a},{b}", "--once", "-o", tmp_path / "c.csv", timeout=30)
    rows = [(row["a.1.v_re"], row["b.1.v_re"]) for row in table(tmp_path / "c.csv")]
    assert rows == [("1", "4"), ("2", ""), ("3", "6")]


def test_the_client_reconnects_and_an_interrupt_keeps_the_samples(frames, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        address = f"c37118://127.0.0.1:{server.getsockname()[1]}"
        with running("convert", address, "-o", tmp_path / "a.csv") as client:
            for part in frames[2:100], frames[100:]:
                with server.accept()[0] as peer:
                    peer.sendall(b"".join([frames[1], *part]))
                    peer.shutdown(socket.SHUT_WR)
                    peer.makefile("rb").read()
            with server.accept()[0]:
                client.send_signal(signal.SIGINT)
                assert client.wait(30) == 0
    assert_is_example(tmp_path / "a.csv")


def test_udp(frames, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(30)
        address = f"c37118+udp://127.0.0.1:{server.getsockname()[1]}"
        with running("convert", address, "--samples", 5, "-o", tmp_path / "a.csv") as client:
            server.sendto(frames[1], server.recvfrom(99)[1])
            peer = server.recvfrom(99)[1]
            for frame in frames[2:7]:
                server.sendto(frame, peer)
            assert client.wait(30) == 0
    assert len(table(tmp_path / "a.csv")) == 5


def test_a_silent_peer_is_reported_and_the_other_stream_goes_on(tmp_path):
    (tmp_path / "a.csv").write_text(one_node("a", {1: 1, 2: 2}))
    with socket.create_server(("127.0.0.1", 0)) as server, replaying(tmp_path / "a.csv") as a:
        server.settimeout(30)
        both = f"{a},c37118://127.0.0.1:{server.getsockname()[1]}"
        with running("convert", both, "--once", "-o", tmp_path / "c.csv") as client:
            with server.accept()[0] as peer:
                peer.sendall(configuration(2, False))
                assert client.wait(30) == 0
            assert "the peer is silent" in client.stderr.read()
    rows = [(row["a.1.v_re"], row["bus.1.v_re"]) for row in table(tmp_path / "c.csv")]
    assert rows == [("1", ""), ("2", "")]


def test_a_replay_is_paced_by_its_time_stamps(tmp_path):
    (tmp_path / "a.csv").write_text(one_node("a", {1: 1, 3601: 2}))
    with running("replay", tmp_path / "a.csv", "--port", 0) as server:
        port = int(server.stdout.readline().rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port), timeout=30) as client:
            client.sendall(command_frame(2))
            assert len(list(split(client.recv(4096)))) == 1
            client.settimeout(0.3)
            with pytest.raises(TimeoutError):
                client.recv(1)


def test_frames_on_standard_input(frames, tmp_path):
    with running("convert", "-", "-o", tmp_path / "a.csv", stdin=subprocess.PIPE) as process:
        process.stdin.buffer.write(b"".join(frames))
        process.stdin.close()
        assert process.wait(30) == 0
    assert_is_example(tmp_path / "a.csv")


def test_damaged_frames_are_counted_and_skipped(frames, tmp_path):
    damaged = list(frames)
    damaged[10] = damaged[10][:40]
    damaged[20] = damaged[20][:-1] + bytes([damaged[20][-1] ^ 1])
    (tmp_path / "a.c37").write_bytes(b"".join(damaged))
    run = gridid("convert", tmp_path / "a.c37", "-o", tmp_path / "a.csv")
    assert "198 frames, 2 skipped" in run.stderr


def configuration(form, third):
    """One voltage, at half a volt a count if it is an integer."""
    start, counts = struct.pack(">IH", 1000, 1), struct.pack(">4H", form, 1, 0, 0)
    if not third:
        pmu = b"bus".ljust(16) + bytes(2) + counts + b"VA".ljust(16) + struct.pack(">II", 50000, 0)
        return frame_of(3, start + pmu + b"\0\1")
    scale = struct.pack(">Iff", 4 << 8, 1 if form & 2 else 0.5, 0)
    body = start + b"\3bus" + bytes(18) + counts + b"\2VA" + scale + bytes(25) + b"\0\1"
    return frame_of(5, b"\0\1" + body[:20]) + frame_of(5, b"\xff\xff" + body[20:])


@pytest.mark.parametrize("seed", range(5))
def test_any_mix_of_formats_statuses_and_rubbish_decodes(seed, tmp_path):
    draw = random.Random(seed)
    stream, expected = b"", []
    for second in range(500):
        form, a, b = draw.randrange(4), draw.randrange(30000), draw.randrange(-30000, 30000)
        status = draw.choice([0, 0, 0, 0x0800, 0x2000, 0x8000])
        value = cmath.rect(a, b / 1e4) if form & 1 else complex(a, b)
        floats = struct.pack(">ff", a, b / 1e4 if form & 1 else b)
        body = struct.pack(">H", status) + (floats if form & 2 else struct.pack(">hh", a, b))
        stream += configuration(form, draw.random() < 0.5) + draw.randbytes(draw.randrange(9))
        stream += frame_of(0, body + bytes(4), second)
        expected.append(cmath.nan if status >= 0x2000 else value if form & 2 else value / 2)
    (tmp_path / "a.c37").write_bytes(stream)
    gridid("convert", tmp_path / "a.c37", "--all-channels", "-o", tmp_path / "a.csv")
    cells = [(row["bus.VA_re"], row["bus.VA_im"]) for row in table(tmp_path / "a.csv")]
    got = [complex(float(a), float(b)) if a else cmath.nan for a, b in cells]
    assert got == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_refusals(tmp_path):
    data = tmp_path / "a.csv"
    data.write_text(one_node("seventeen_letters", {1: 1}))
    assert_refused(gridid("replay", data, "--port", 0, timeout=30), "16 bytes")
    assert_refused(gridid("convert", data, "-o", data), "is the input")
    names = [f"b{k}.1.{field}" for k in range(1000) for field in ("v_re", "v_im", "i_re", "i_im")]
    data.write_text(",".join(names) + "\n" + ",".join("1" * len(names)) + "\n")
    assert_refused(gridid("replay", data, "--port", 0, timeout=30), "65535")
    assert_refused(gridid("convert", "c37118://127.0.0.1", "-o", data), "HOST:PORT")
    with replaying() as address:
        assert_refused(gridid("identify", address, "-o", tmp_path / "out"), "gridid convert")


def dissect(capture):
    command = ["tshark", "-n", "-r", capture, "-O", "synphasor", "-Y", "synphasor"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def as_capture(frames, folder):
    (folder / "hex").write_text("".join(f"000000 {frame.hex(' ')}\n" for frame in frames))
    command = ["text2pcap", "-q", "-T", "4712,50000", folder / "hex", folder / "a.pcapng"]
    subprocess.run(command, capture_output=True, check=True)
    return folder / "a.pcapng"


def assert_decodes_as(data, dissection, folder):
    """Each of tshark's frames is a run of columns in the row of its time."""
    run = gridid("convert", data, "--all-channels", "-o", folder / "all.csv")
    assert run.returncode == 0, run.stderr
    ours = {}
    for row in table(folder / "all.csv"):
        time, *cells = row.values()
        ours.setdefault(time[:19], []).append([float(cell or "nan") for cell in cells])
    count = 0
    for frame in dissection.split("Data Frame")[1:]:
        found = re.findall(r"Phasor #.* alt\s*(-?[\d.]+)\s*\+j\s*(-?[\d.]+)", frame)
        theirs = np.array(found, float).ravel()  # to three decimals
        if not found:
            continue
        stamp = re.search(r"SOC time stamp: (\w+ +\d+, \d+ [\d:]+)", frame)[1]
        rows = np.array(ours[datetime.strptime(stamp, "%b %d, %Y %H:%M:%S").isoformat()])
        runs = np.lib.stride_tricks.sliding_window_view(rows, len(theirs), axis=1)
        assert np.isclose(runs, theirs, rtol=1e-6, atol=1e-3).all(axis=2).any()
        count += len(theirs)
    assert count == sum(np.isfinite(rows).sum() for rows in ours.values()) > 0


@needs_tshark
def test_tshark_decodes_a_replay(frames, tmp_path):
    capture = as_capture(frames, tmp_path)
    dissection = dissect(capture)
    assert not re.search("Malformed|Expert Info|incorrect", dissection)
    assert_decodes_as(capture, dissection, tmp_path)


@needs_tshark
@pytest.mark.parametrize(
    "data", sorted([*FORMATS.glob("c37118_*/*.pcap"), *FORMATS.glob("c37118_*/*.bin")]), ids=str
)
def test_captures_decode_as_in_tshark(data, tmp_path):
    capture = data if data.suffix == ".pcap" else as_capture(split(data.read_bytes()), tmp_path)
    assert_decodes_as(data, dissect(capture), tmp_path)
