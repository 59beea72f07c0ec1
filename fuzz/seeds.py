"""Write small valid inputs for each target, into corpus-files and corpus-frames."""

import binascii
import io
import struct
from pathlib import Path

import numpy as np

COMTRADE = """--- file type: CFG ---
s,d,2013
3,2A,1D
1,VA mag,A,,kV,1,0,0,0,9,2,1,S
2,VA ang,A,,deg,1,0,0,0,9,1,1,P
1,DTVLD,SF,,0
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
TABLES = [
    "Title\nDate;Time;a.L1.v_mag (kV);a.L1.v_deg\n25.10.2026;02:59:00;1 000,5;120\n",
    "time,signal,value,unit,good\n13/01/2026 1:00 PM,a.1.v_re,1,kV,1\n"
    "13/01/2026 1:00 PM,a.1.v_im,2,V,1\n",
    "SOC,FRACSEC,station,phase,v_mag,v_ang,STAT\n1,0,a,R,1,90,0000\n1,20000,b,Y,2 kV,90°,8000\n",
    ',a,\nTime (CET),"VA\nx",IA\n,V,A\n14-mag-25 09:30:00:020,(1+2j),+3-4d\n',
    "time,a_VAPM:Magnitude,time,a_VA_phase\n638828118000000000,1,638828118000000000,Bad Input\n",
    "year,month,day,a V1 re,a V1 im,b V3 {s=x}\n2026,1,1,1,2,\n2026,1,1,,,1∠2\n2026,1,2,1,2,\n",
]
WORKBOOK = [
    '<w><sheets><s name="a" r:id="1"/></sheets></w>',
    '<r><r Id="1" Target="a"/></r>',
    '<s><numFmts><f numFmtId="9" formatCode="d"/></numFmts>'
    '<cellXfs><x numFmtId="9"/></cellXfs></s>',
    "<s><i><t>time</t></i><i><r><t>a.1.v</t></r></i></s>",
    '<w><sheetData><row><c t="s"><v>0</v></c><c r="C1" t="s"><v>1</v></c></row><row r="3">'
    '<c><v>46000.5</v></c><c r="C3" t="inlineStr"><is><t>1j</t></is></c></row></sheetData></w>',
]


def array(values: object) -> bytes:
    saved = io.BytesIO()
    np.save(saved, np.asarray(values))
    return saved.getvalue()


def files() -> list[bytes]:
    """Each after the byte that picks its parser."""
    waves = (
        "s,d\n1,1A,0D\n1,UR,R,,V,1,0,0,0,9\n50\n1\n200,16\n" + "01/02/26,03:04:05\n" * 2 + "ASCII"
    )
    samples = "".join(f"{k},{5000 * k},{(1, 0, -1, 0)[k % 4]}\n" for k in range(16))
    arrays = [["a.1"], np.array([1], "datetime64[s]"), [[1j]], [[2j]]]
    seeds = [
        *((0, table.encode()) for table in TABLES),
        (0, "time,a.1.v_re,a.1.v_im\r2026-01-01T00:00:00+01:00,1,2\r".encode("utf-16")),
        (1, COMTRADE.format("ASCII").encode() + b"1,0,2,90,0\n"),
        (1, COMTRADE.format("BINARY").encode() + struct.pack("<IIhhh", 1, 0, 2, 90, 1)),
        (2, b"\xfe".join(map(array, arrays))),
        (3, b"\xfe".join(part.encode() for part in WORKBOOK)),
        (4, b'[[device]]\nbus = "a"\nstream = "x"\ncurrent = "load"\ncolumns = { 1.v = "VA" }\n'),
        (5, b'event = [{ at = "1h", action = "fault", bus = 1, phases = [2], ohms = 3 }]\n'),
        (6, MODEL.encode()),
        (7, b"%%MatrixMarket matrix coordinate complex symmetric\n2 2 1\n2 1 1 2\n"),
        (8, waves.encode() + b"\xfe" + samples.encode()),
    ]
    return [bytes([parser]) + content for parser, content in seeds]


def frames() -> list[bytes]:
    start, counts, rate = struct.pack(">IH", 1000, 1), struct.pack(">4H", 1, 1, 0, 0), b"\0\1"
    second = start + b"a".ljust(18) + counts + b"VA".ljust(16) + struct.pack(">II", 9, 0) + rate
    third = (
        bytes(2) + start + b"\1a" + bytes(18) + counts + b"\2VA" + struct.pack(">Iff", 1024, 2, 0)
    )
    data = struct.pack(">5H", 0, 7, 8, 0, 0)
    bodies = [(0, data), (3, second), (0, data), (5, third + bytes(25) + rate), (0, data)]
    bare = whole = b""
    for time, (kind, body) in enumerate(bodies):
        bare += struct.pack(">BBIIB", kind, 1, time, 0, len(body)) + body
        frame = struct.pack(">HHHII", 0xAA02 | kind << 4, len(body) + 16, 1, time, 0) + body
        whole += frame + struct.pack(">H", binascii.crc_hqx(frame, 0xFFFF))

    def capture(protocol: int, segment: bytes) -> bytes:
        saved = struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 999, 101)
        for flags, piece in (0x2000, segment[:40]), (5, segment[40:]):
            packet = struct.pack(">BxHHHxB10x", 0x45, 20 + len(piece), 1, flags, protocol) + piece
            saved += struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet
        return saved

    return [
        bare,
        whole,
        capture(17, bytes(8) + whole),
        capture(6, bytes(12) + b"\x50" + bytes(7) + whole),
        b"c37118+udp://[::1]:1/2?listen=3&config=a,c37118://b:4",
    ]


if __name__ == "__main__":
    for target in files, frames:
        folder = Path(f"corpus-{target.__name__}")
        folder.mkdir(exist_ok=True)
        for number, seed in enumerate(target()):
            (folder / f"seed-{number}").write_bytes(seed)
