"""What a reader tells the user beside the numbers."""

from dataclasses import dataclass, field

from gbs_core.io.wording import printable


@dataclass
class Notes:
    facts: list[str] = field(default_factory=list)
    """What was read: the shape, units and totals."""
    skipped: list[str] = field(default_factory=list)
    """Every part of the file that gave no number."""
    warnings: list[str] = field(default_factory=list)
    """Readings that were taken although another is possible."""

    def line(self) -> str:
        skipped = [f"skipped {', '.join(self.skipped)}"] if self.skipped else []
        return printable("; ".join([*self.facts, *skipped]))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
