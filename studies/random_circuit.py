"""Seeded random OpenDSS circuits, with every kind of element that a feeder has."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

FEWEST_BUSES, MOST_BUSES = 3, 200
CONNECTIONS = {"delta wye": 0.5, "wye wye": 0.2, "delta delta": 0.15, "wye delta": 0.15}


@dataclass(frozen=True)
class Bus:
    name: str
    phases: tuple[int, ...]
    kv: float  # between phases; for a split-phase service, between its legs
    zone: str  # the bus at which its voltage level begins
    kva: float  # that its level is built for
    is_split: bool = False
    floats: bool = False  # no winding ties it to ground
    is_tapped: bool = False  # it lies behind a regulator

    def on(self, phases: tuple[int, ...] | None = None) -> str:
        return ".".join([self.name, *map(str, phases or self.phases)])

    @property
    def kv_to_ground(self) -> float:
        return self.kv / (2 if self.is_split else math.sqrt(3))

    @property
    def ohms(self) -> float:
        """The impedance that would drop the whole voltage at its level's rating."""
        return 1000 * self.kv**2 / self.kva


@dataclass
class Circuit:
    buses: list[Bus]
    lines: list[str] = field(default_factory=list)
    loops: int = 0

    @property
    def script(self) -> str:
        return "\n".join(self.lines) + "\n"


class _Builder:
    def __init__(self, seed: int, most_buses: int) -> None:
        self.random = np.random.default_rng(seed)
        self.size = round(self.between(FEWEST_BUSES, most_buses))
        self.names = [f"n{k}" for k in self.random.permutation(self.size)]
        kv = float(self.random.choice([0.4, 4.16, 11, 12.47, 22]))
        kva = 400 * kv ** (0.7 if kv > 1 else 0) * self.between(0.7, 2)
        source = Bus(self.names[0], (1, 2, 3), kv, self.names[0], kva)
        self.circuit = Circuit([source])
        self.joined: set[frozenset[str]] = set()
        # Circuits differ in how much they have of each thing.
        self.devices = self.random.choice([0, 0.1, 0.35])
        self.laterals = self.random.choice([0, 0.2, 0.4])
        self.length = 0.03 / math.sqrt(self.size)
        strength = kva / 1000 * self.between(15, 100)
        self.add(f"Circuit.c bus1={source.name} basekv={kv} mvasc3={strength} mvasc1={strength}")

    def between(self, least: float, most: float) -> float:
        return float(np.exp(self.random.uniform(np.log(least), np.log(most))))

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def some(self, phases: tuple[int, ...], count: int) -> tuple[int, ...]:
        return tuple(sorted(map(int, self.random.choice(phases, count, replace=False))))

    def add(self, element: str) -> None:
        self.circuit.lines.append(f"New {element}")

    def line(self, start: Bus, end: Bus) -> None:
        r1 = start.ohms * self.length * self.between(0.3, 3)
        is_cable = start.kv < 1 or self.chance(0.25)
        x1 = r1 * (self.between(0.3, 0.8) if is_cable else self.between(0.8, 2.5))
        r0, x0 = r1 * self.between(1.5, 4), x1 * self.between(1.5, 3.5)
        nanofarads = r1 / 0.3 * (250 if is_cable else 10)
        self.add(
            f"Line.{start.name}_{end.name} phases={len(end.phases)} bus1={start.on(end.phases)} "
            f"bus2={end.on()} r1={r1} x1={x1} r0={r0} x0={x0} c1={nanofarads} c0={nanofarads / 2}"
        )

    def switch(self, start: Bus, end: Bus) -> Bus:
        self.add(
            f"Line.{end.name} phases={len(end.phases)} bus1={start.on()} bus2={end.on()} "
            "switch=yes r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0"
        )
        return end

    def unit(self, name: str, buses: str, kvs: str, kva: float, more: str) -> None:
        self.add(f"Transformer.{name} buses=[{buses}] kvs=[{kvs}] kvas=[{kva} {kva} {kva}] {more}")

    def losses(self) -> str:
        return f"xhl={self.between(1.5, 5)} %loadloss={self.between(0.6, 1.5)}"

    def regulator(self, start: Bus, end: Bus) -> Bus:
        kv = start.kv_to_ground
        for p in start.phases:
            tap = 1 + 0.00625 * int(self.random.integers(1, 7))
            self.unit(
                f"{end.name}_{p} phases=1",
                f"{start.on((p,))} {end.on((p,))}",
                f"{kv} {kv}",
                start.kva,
                f"taps=[1 {tap}] xhl=0.05 %loadloss=0.01",
            )
        return replace(end, is_tapped=True)

    def transformer(self, start: Bus, end: Bus) -> Bus:
        kv = 4.16 if start.kv > 10 and self.chance(0.3) else 0.4
        kva = start.kva * self.between(0.5, 2) / (2 if kv > 1 else 2 + self.size / 8)
        end = replace(end, kv=kv, kva=kva, zone=end.name, floats=False, is_tapped=False)
        if len(start.phases) == 3 and (start.floats or self.chance(0.6)):
            kinds = str(self.random.choice(list(CONNECTIONS), p=list(CONNECTIONS.values())))
            kinds = f"delta {kinds.split()[1]}" if start.floats else kinds
            more = f"conns=[{kinds}] {self.losses()}"
            self.unit(end.name, f"{start.name} {end.name}", f"{start.kv} {kv}", kva, more)
            return replace(end, floats=kinds.endswith("delta"))
        if len(start.phases) > 1 and self.chance(0.15):
            return self.open_wye(start, end)
        return self.service(start, replace(end, kv=0.4, kva=min(kva, 100)))

    def open_wye(self, start: Bus, end: Bus) -> Bus:
        lead, lag = self.some(start.phases, 2)
        lead, lag = (lead, lag) if lag == lead + 1 else (lag, lead)
        for p, between in ((lead, (1, 2)), (lag, (2, 3))):
            self.unit(
                f"{end.name}_{p} phases=1",
                f"{start.on((p,))} {end.on(between)}",
                f"{start.kv_to_ground} {end.kv}",
                end.kva,
                self.losses(),
            )
        return replace(end, phases=(1, 2, 3), floats=True)

    def service(self, start: Bus, end: Bus) -> Bus:
        phase, kv = self.some(start.phases, 1), start.kv_to_ground
        if self.chance(0.5):
            end = replace(end, phases=phase)
            buses, kvs = f"{start.on(phase)} {end.on()}", f"{kv} {end.kv_to_ground}"
            self.unit(f"{end.name} phases=1", buses, kvs, end.kva, self.losses())
            return replace(end, kva=3 * end.kva)
        self.unit(
            f"{end.name} phases=1 windings=3",
            f"{start.on(phase)} {end.name}.1.0 {end.name}.0.2",
            f"{kv} 0.12 0.12",
            end.kva,
            "%rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %noloadloss=0.2 %imag=0.5",
        )
        return replace(end, phases=(1, 2), kv=0.24, is_split=True)

    def grow(self, name: str) -> None:
        buses = self.circuit.buses
        # Mostly onward, so that there are long runs as well as forks.
        start = buses[-1] if self.chance(0.45) else buses[self.random.integers(len(buses))]
        end = replace(start, name=name)
        if start.kv > 1 and self.chance(self.devices):
            end = self.transformer(start, end)
        elif self.chance(self.devices / 5):
            end = self.switch(start, end)
        elif (
            start.kv > 1 and not (start.floats or start.is_tapped) and self.chance(self.devices / 5)
        ):
            end = self.regulator(start, end)
        else:
            if (
                not (start.floats or start.is_split)
                and len(buses) > 1
                and self.chance(self.laterals)
            ):
                count = 2 if len(start.phases) > 1 and self.chance(0.25) else 1
                end = replace(end, phases=self.some(start.phases, count))
            self.line(start, end)
        buses.append(end)
        self.joined.add(frozenset((start.name, name)))

    def close_loop(self) -> None:
        mains = [bus for bus in self.circuit.buses if len(bus.phases) == 3 and not bus.is_tapped]
        ties = [
            (a, b)
            for k, a in enumerate(mains)
            for b in mains[:k]
            if a.zone == b.zone and frozenset((a.name, b.name)) not in self.joined
        ]
        if ties:
            a, b = ties[self.random.integers(len(ties))]
            self.line(a, b)
            self.joined.add(frozenset((a.name, b.name)))
            self.circuit.loops += 1

    def load(self, bus: Bus, kw: float) -> None:
        count = len(bus.phases)
        if count == 3:
            way = f"kv={bus.kv} conn={'delta' if bus.floats or self.chance(0.1) else 'wye'}"
        else:
            way = f"kv={bus.kv_to_ground * (1 if count == 1 else math.sqrt(3))}"
        self.add(f"Load.{bus.name} phases={count} bus1={bus.on()} {way} kw={kw}")

    def equip(self) -> None:
        buses = self.circuit.buses[1:]
        share = self.random.uniform(0.5, 1)
        for bus in buses:
            is_end = sum(bus.name in ends for ends in self.joined) == 1
            fellows = sum(other.zone == bus.zone for other in buses)
            kw = bus.kva * len(bus.phases) / 3 / (1 + fellows) * self.between(0.3, 1.5)
            if bus is buses[-1] or self.chance(0.9 if is_end else share):
                self.load(bus, kw)
            if len(bus.phases) < 3 or bus.floats:
                continue
            if self.chance(self.devices / 5):
                self.add(f"Capacitor.{bus.name} bus1={bus.name} kv={bus.kv} kvar={kw}")
            if self.chance(self.devices / 5):
                self.add(f"Generator.{bus.name} bus1={bus.name} kv={bus.kv} kw={kw} pf=1")

    def build(self) -> Circuit:
        for name in self.names[1:]:
            self.grow(name)
        for _ in range(self.random.integers(1, 4) if self.chance(0.25) else 0):
            self.close_loop()
        self.equip()
        return self.circuit


def random_circuit(seed: int, most_buses: int = MOST_BUSES) -> Circuit:
    """The logarithm of the number of buses is uniform."""
    return _Builder(seed, most_buses).build()
