"""What a stage tells the workflow about one of its jobs, and what the job is given to work with."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbs_core._version import __version__
from gbs_core.config.study import Study
from gbs_core.errors import InputError
from gbs_core.execution.cluster import Cluster, InterruptedRunError
from gbs_core.io import stores
from gbs_core.io.accumulators import Accumulator
from gbs_core.io.fingerprints import fingerprint
from gbs_core.io.locks import try_lock
from gbs_core.io.paths import ResultPaths
from gbs_core.io.terminal import say
from gbs_core.model.hypotheses import light_of
from gbs_core.simulation.phase_space.ensemble import Ensemble, TableSpec

MAX_PHOTONS_AN_OUTPUT = 100


class Context:
    """What the jobs of one run share."""

    def __init__(self, study: Study, results: Path, cores: int) -> None:
        self.study, self.results = study, results
        self.layout = ResultPaths(results / study.name)
        self.stop = threading.Event()
        log = self.layout.logs / "dask.log"
        self.cluster = Cluster(cores, study.config.scheduler, log, self.stop)
        self.before_writing: Callable[[], None] = lambda: None
        """A job calls this once it knows that its input is sound."""
        self.targets: dict[str, TableSpec] = {}
        """Those worked out so far, by the key of their accumulator."""
        self._ensembles: dict[str, Ensemble] = {}

    def ensemble(self, variant: Study, hypothesis: str) -> Ensemble:
        key = fingerprint([hypothesis, variant.setup.parameters(hypothesis)])
        if key not in self._ensembles:
            light = light_of(variant.setup.device, hypothesis)
            brightest = light.output_photons().max()
            if brightest > MAX_PHOTONS_AN_OUTPUT:
                raise InputError(
                    f"device.squeezing: one output gets {brightest:.4g} photons on average, and "
                    f"the limit is {MAX_PHOTONS_AN_OUTPUT}. Check that the values are r, not dB."
                )
            self._ensembles[key] = Ensemble(light, variant.config.ensemble.precision)
        return self._ensembles[key]

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise InterruptedRunError

    @contextmanager
    def holding(self, accumulators: Iterable[Accumulator]) -> Iterator[None]:
        """Lock them against other studies, in one order for all so that none waits for ever."""
        with ExitStack() as locks:
            for _, accumulator in sorted({each.key: each for each in accumulators}.items()):
                lock = try_lock(accumulator.lock)
                if lock is None:
                    say("Waiting for another run that computes the same samples.", stderr=True)
                while lock is None:
                    self.check_stop()
                    lock = try_lock(accumulator.lock)
                locks.callback(lock.release)
                for snapshot in accumulator.tidy():
                    say(f"{snapshot.path} was damaged, so it is computed anew.", stderr=True)
            yield


@dataclass(frozen=True)
class Forecast:
    """What a job would sample."""

    what: str
    processor_seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Job:
    rule: str
    hypothesis: str | None
    settings: Mapping[str, Any]
    """All that the job depends on beside the jobs it needs, by a name that says what changed."""
    work: Callable[[], Iterable[Path] | None]
    """Does the job, and returns what else than its stores it made or relies on."""
    stores: Mapping[Path, str] = field(default_factory=dict)
    """Its stores, each with its recipe."""
    needs: tuple["Job", ...] = ()
    forecast: Callable[[], list[Forecast]] = list
    rehearse: Callable[[], object] = lambda: None
    """Raises what bad input would make the job raise, before any job runs."""

    @property
    def name(self) -> str:
        return self.rule if self.hypothesis is None else f"{self.rule}-{self.hypothesis}"


def with_recipe(attributes: Mapping[str, Any], *settings: Any) -> dict[str, Any]:
    """A store's attributes, with a fingerprint of them and of the settings that it came from."""
    return {**attributes, "recipe": fingerprint([__version__, attributes, settings])}


def is_current(path: Path, attributes: Mapping[str, Any]) -> bool:
    """Whether the store is whole and has these attributes, so that it can be left untouched."""
    try:
        stored = stores.verified_attributes(path)
    except stores.DamagedStoreError:
        if path.exists():
            say(f"{path} was damaged, so it is written anew.", stderr=True)
        return False
    return all(stored.get(key) == value for key, value in attributes.items())
