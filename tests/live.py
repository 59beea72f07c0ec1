"""Running the program in the background, and talking C37.118 to it on loopback."""

import binascii
import struct
import subprocess
from contextlib import contextmanager

from program import GRIDID, RECORDING


@contextmanager
def running(*arguments, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([GRIDID, *map(str, arguments)], text=True, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def replaying(data=RECORDING):
    with running("replay", data, "--port", 0, "--full-speed", "--once") as server:
        yield server.stdout.readline().strip()


def frame_of(kind, body, second=0, fraction=0, idcode=1):
    frame = struct.pack(">HHHII", 0xAA02 | kind << 4, len(body) + 16, idcode, second, fraction)
    frame += body
    return frame + struct.pack(">H", binascii.crc_hqx(frame, 0xFFFF))
