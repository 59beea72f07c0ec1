"""Markdown tables."""

from collections.abc import Iterable, Sequence

Row = Sequence[object]

ERROR_COLUMNS = ["M1", "M2", "Largest"]


def cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if 1e3 <= value < 1e4:
        return f"{value:.0f}"
    mantissa, _, exponent = f"{value:.3g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def table(title: str, header: Row, rows: Iterable[Row]) -> str:
    """Short rows are padded with empty cells."""
    lines = [f"## {title}", ""]
    for row in [header, ["---"] * len(header), *rows]:
        cells = [*map(cell, row), *[""] * (len(header) - len(row))]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"
