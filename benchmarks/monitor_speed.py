"""Stream the IEEE 123-bus feeder to `gridid monitor` over loopback, at 120 frames a second of data.

A long quiet stream, watched with a model learned from a noisy week, gives the speed on one core,
the growth of memory and the false alarms. A short one with events, sent frame by frame, gives the
time from the deciding frame to its `located` line: with that model, with the true one, and with ten
sensors, also on the 8500-node feeder. Exits with 1 if a target is missed. Linux only.
"""

import argparse
import binascii
import json
import os
import select
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from identify_speed import BUILD, meets
from numpy.typing import NDArray

RATE = 120
NOISE = 1e-4
FEW = 10


class Feeder:
    def __init__(self, program: Path, master: Path, scratch: Path, homes: str) -> None:
        self.program, self.master, self.scratch, self.homes = program, master, scratch, homes

    def run(self, *arguments: object) -> bytes:
        return subprocess.check_output([self.program, *map(str, arguments)])

    def simulate(self, name: str, scenario: str, *options: object) -> Path:
        homes = [*self.homes.split(), "--format", "npz"]
        homes += ["--scenario", str(Path(__file__).with_name(f"monitor_{scenario}.toml"))]
        self.run("simulate", self.master, "-o", self.scratch / name, *homes, *options)
        return self.scratch / name / "phasors.npz"


class Frames:
    """A recording as C37.118 frames with fresh noise: one station a node, in floats."""

    def __init__(self, recording: Path) -> None:
        with np.load(recording) as arrays:
            self.nodes = [str(node).rsplit(".", 1) for node in arrays["nodes"]]
            self.phasors = np.stack([arrays["v"], arrays["i"]], axis=2).astype(np.complex64)
        self.random = np.random.default_rng(0)

    @staticmethod
    def frame(kind: int, body: bytes, number: int = 0) -> bytes:
        second, tick = divmod(number, RATE)
        head = struct.pack(">HHHII", 0xAA01 | kind << 4, len(body) + 16, 1, 10**9 + second, tick)
        return head + body + struct.pack(">H", binascii.crc_hqx(head + body, 0xFFFF))

    def configuration(self) -> bytes:
        body = struct.pack(">IH", RATE, len(self.nodes))
        for bus, phase in self.nodes:
            names = "".join(f"{quantity}L{phase}".ljust(16) for quantity in "VI")
            body += bus.encode().ljust(16) + struct.pack(">5H", 1, 2, 2, 0, 0) + names.encode()
            body += struct.pack(">III", 0, 1 << 24, 0)
        return self.frame(3, body + struct.pack(">H", RATE))

    def of(self, phasors: NDArray[np.complexfloating], first: int) -> list[bytes]:
        noise = self.random.standard_normal((*phasors.shape, 2), np.float32).view(np.complex64)
        blocks = np.zeros(phasors.shape[:2], [("status", "V2"), ("x", ">c8", 2), ("rest", "V4")])
        blocks["x"] = phasors * (1 + NOISE * noise[..., 0])
        return [self.frame(0, row.tobytes(), first + k) for k, row in enumerate(blocks)]

    def between_samples(self) -> Iterator[bytes]:
        """A second of frames for each step. Linear interpolation keeps I = Y V."""
        share = np.arange(RATE, dtype=np.float32)[:, None, None] / RATE
        for k, (a, b) in enumerate(zip(self.phasors, self.phasors[1:], strict=False)):
            yield b"".join(self.of(a + share * (b - a), k * RATE))


@contextmanager
def monitored(
    program: Path, model: Path, frames: Frames
) -> Iterator[tuple[socket.socket, int, IO[bytes]]]:
    """Gives the connection to a monitor, its process number and its output."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"c37118://127.0.0.1:{server.getsockname()[1]}"
        command = [str(program), "monitor", address, "--model", str(model), "--once"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0
        ) as monitor:
            assert monitor.stdout
            os.sched_setaffinity(monitor.pid, [min(os.sched_getaffinity(0))])
            with server.accept()[0] as peer:
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                peer.sendall(frames.configuration())
                yield peer, monitor.pid, monitor.stdout
            monitor.stdout.read()


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def watch_quiet_stream(feeder: Feeder, count: int) -> list[bool]:
    frames = Frames(
        feeder.simulate("quiet", "quiet", "--step", "1s", "--samples", -(-count // RATE) + 1)
    )
    with monitored(feeder.program, feeder.scratch / "model", frames) as (peer, pid, output):
        memory = []
        for second in frames.between_samples():
            peer.sendall(second)
            memory.append(resident_megabytes(pid))
        peer.shutdown(socket.SHUT_WR)
        *alarms, summary = map(json.loads, output.read().splitlines())
        usage = os.wait4(pid, 0)[2]
    speed = summary["samples"] / (usage.ru_utime + usage.ru_stime)
    early = max(memory[: len(memory) // 10 + 1])
    print(f"{summary['samples']} frames, {speed:.0f} a second of processor time, {early:.0f} MB")
    return [
        meets("processor time, in % of real time", 100 * RATE / speed, 1),
        meets("memory at its peak over that in the first tenth", max(memory) / early, 1.1),
        meets("false alarms", len(alarms), 0),
    ]


def lines_within(seconds: float, output: IO[bytes]) -> Iterator[tuple[float, dict[str, Any]]]:
    """Each line with when it came. A line is written whole, so none is read in part."""
    while select.select([output], [], [], seconds)[0]:
        came = time.perf_counter()
        yield from ((came, json.loads(line)) for line in output.read(1 << 16).splitlines())


def locate_events(feeder: Feeder, recording: Path, model: Path, frames: Frames) -> list[bool]:
    due = {event["sample"] for event in json.loads(recording.with_name("events.json").read_text())}
    sent, simple, transfers = [], list[float](), list[float]()
    with monitored(feeder.program, model, frames) as (peer, _, output):
        for number, frame in enumerate(frames.of(frames.phasors, 0)):
            sent.append(time.perf_counter())
            peer.sendall(frame)
            # Around an event, each frame waits until those before it are done with.
            is_near = any(-1 <= number - sample < 4 for sample in due)
            is_last = number + 1 == len(frames.phasors)
            patience = 3 if is_last else 0.1 if is_near else 1 / RATE / 4
            for came, line in lines_within(patience, output):
                if line["state"] != "located" or line["sample"] not in due:
                    continue
                used = line["samples_used"]
                delay = (came - sent[line["sample"] + used - 1]) * RATE
                (simple if len(line["changes"]) == 1 else transfers).append(delay)
                changes = ", ".join("{from} {to} {kind}".format(**one) for one in line["changes"])
                print(f"  {delay:6.2f} frames after sample {used}: {changes}")
    return [
        meets("events not located", len(due) - len(simple) - len(transfers), 0),
        meets("longest time for a simple event, in frames", max(simple, default=0), 1),
        meets("longest time for a transfer, in frames", max(transfers, default=0), 3),
    ]


def locate_with_few(feeder: Feeder, model: Path, scenario: str, samples: int) -> list[bool]:
    """The sensors are where `check` puts them, and only the source's has a current."""
    buses = json.loads(feeder.run("check", model, "--sensors", FEW, "--json"))["sensors"]
    options = ["--step", "50ms", "--samples", samples, "--sensors", ",".join(buses)]
    recording = feeder.simulate(f"few-{scenario}", scenario, *options)
    frames = Frames(recording)
    frames.phasors[:, [bus != buses[0] for bus, _ in frames.nodes], 1] = 0
    print(f"With {FEW} sensors on {feeder.master.parent.name}")
    return locate_events(feeder, recording, model, frames)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", type=Path, help="IEEE123Master.dss")
    parser.add_argument("--large", type=Path, help="Master.dss of the 8500-node feeder")
    parser.add_argument("--program", type=Path, default=BUILD / "gridid")
    parser.add_argument("--frames", type=int, default=10**6)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=BUILD) as scratch:
        feeder = Feeder(
            args.program, args.feeder, Path(scratch), "--homes paper --homes-per-node 5-10"
        )
        week = feeder.simulate("week", "quiet", "--duration", "7d", "--noise", NOISE)
        feeder.run("identify", week, "-o", feeder.scratch / "model")
        events = feeder.simulate("events", "events", "--step", "1s", "--samples", 1300)
        met = []
        for name, model in (
            ("true", events.with_name("truth")),
            ("learned", feeder.scratch / "model"),
        ):
            print(f"With the {name} model")
            met += locate_events(feeder, events, model, Frames(events))
        planned = feeder.scratch / "planned.dss"
        edits = "Edit Line.Sw7 bus2=300\nOpen Line.Sw7 term=1\n"
        planned.write_text(f'Redirect "{args.feeder.resolve()}"\n{edits}')
        met += locate_with_few(feeder, planned, "events", 1300)
        if args.large:
            large = Feeder(args.program, args.large, Path(scratch), "--homes loads")
            met += locate_with_few(large, args.large, "large", 700)
        met += watch_quiet_stream(feeder, args.frames)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
