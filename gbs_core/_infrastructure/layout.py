"""Where each result lies."""

from dataclasses import dataclass
from pathlib import Path

ACCUMULATORS = "_accumulators"
STORE_FOLDERS = ("orbits", "groups", "counts", "patterns", "direct", "correlations", "sweep")
EXPERIMENT = "experiment"


@dataclass(frozen=True)
class Layout:
    """The folder of a study, or of one of its sweep points."""

    folder: Path

    def within(self, subfolder: str) -> "Layout":
        return Layout(self.folder / subfolder)

    def probabilities(self, hypothesis: str, detector: str, statistic: str = "orbits") -> Path:
        if statistic == "orbits":
            return self.folder / "orbits" / hypothesis / f"{detector}.zarr"
        return self.folder / "groups" / hypothesis / detector / f"{statistic}.zarr"

    def counts(self, data: str, detector: str, statistic: str = "orbits") -> Path:
        if statistic == "orbits":
            return self.folder / "counts" / data / f"{detector}.zarr"
        return self.folder / "counts" / data / detector / f"{statistic}.zarr"

    def patterns(self, data: str, detector: str) -> Path:
        return self.folder / "patterns" / data / f"{detector}.zarr"

    def pattern_probabilities(self, hypothesis: str, detector: str) -> Path:
        return self.folder / "patterns" / EXPERIMENT / detector / f"{hypothesis}.zarr"

    def direct(self, hypothesis: str, detector: str) -> Path:
        return self.folder / "direct" / hypothesis / f"{detector}.zarr"

    def correlations(self, hypothesis: str, detector: str) -> Path:
        return self.folder / "correlations" / hypothesis / f"{detector}.zarr"

    @property
    def device(self) -> Path:
        return self.folder / "device.zarr"

    @property
    def study(self) -> Path:
        return self.folder / "study.json"

    @property
    def summary(self) -> Path:
        return self.folder / "summary.json"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def figures(self) -> Path:
        return self.folder / "figures"

    @property
    def tables(self) -> Path:
        return self.folder / "tables"

    @property
    def logs(self) -> Path:
        return self.folder / "logs"

    @property
    def receipts(self) -> Path:
        return self.folder / ".receipts"

    @property
    def lock(self) -> Path:
        return self.folder / ".lock"
