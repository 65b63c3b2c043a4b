"""What a stage tells the workflow about one of its jobs. The rules say how jobs are connected."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbs_core._version import __version__
from gbs_core.io.fingerprints import fingerprint

Attributes = dict[str, Any]

FINGERPRINT = "recipe"
"""The attribute that tells whether a store is the one that a study now gives."""


@dataclass(frozen=True)
class Forecast:
    """What a job would sample."""

    what: str
    processor_seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    """Its rule, and then its hypothesis if the rule has a job for each."""
    work: Callable[[], Iterable[Path] | None]
    """Does the job, and returns what else than its outputs it made or relies on."""
    stores: Mapping[Path, Attributes] = field(default_factory=dict)
    files: Sequence[Path] = ()
    """Its other outputs."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What it depends on beside its inputs and its stores' attributes, by a name for messages."""
    forecast: Callable[[], list[Forecast]] = list
    check: Callable[[], object] = lambda: None
    """Raises what bad input would make the job raise, before any job runs."""
    uses_dask: bool = False

    @property
    def outputs(self) -> list[Path]:
        return [*self.stores, *self.files]


def joined_job(name: str, parts: Sequence[Job]) -> Job:
    """One job made of parts that write only stores, and leave alone those that are current."""
    return Job(
        name,
        lambda: [path for part in parts for path in part.work() or ()],
        {path: attributes for part in parts for path, attributes in part.stores.items()},
        forecast=lambda: [forecast for part in parts for forecast in part.forecast()],
        check=lambda: [part.check() for part in parts],
        uses_dask=any(part.uses_dask for part in parts),
    )


def fingerprinted(attributes: Attributes, *settings: Any) -> Attributes:
    """A store's attributes, with a fingerprint of them and of the settings that it came from."""
    return attributes | {FINGERPRINT: fingerprint([__version__, attributes, settings])}
