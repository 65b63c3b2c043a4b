"""What the jobs of one run share."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gbs_core.config.study import Study
from gbs_core.errors import InputError
from gbs_core.execution.allocator import return_freed_memory
from gbs_core.execution.cluster import Cluster, InterruptedRunError
from gbs_core.infer.fit.result import Fit
from gbs_core.io import stores
from gbs_core.io.accumulators import Accumulator
from gbs_core.io.locks import waiting_for
from gbs_core.io.paths import ResultPaths
from gbs_core.pipeline.state import State
from gbs_core.predict.phase_space.ensemble import Ensemble, TableSpec

MAX_PHOTONS_PER_OUTPUT = 100
_MOST_MODES_KEPT = 2048


def study_cluster(study: Study, cores: int, log: Path, stop: threading.Event) -> Cluster:
    file = study.config.scheduler_file
    return Cluster(
        cores,
        study.config.scheduler,
        log,
        stop,
        scheduler_file=study.files.folder / Path(file).expanduser() if file else None,
        worker_wait=study.config.worker_wait,
    )


class Context:
    def __init__(self, study: Study, results: Path, cores: int) -> None:
        self.study, self.results = study, results
        self.paths = ResultPaths(results / study.name)
        self.stop = threading.Event()
        self.cluster = study_cluster(study, cores, self.paths.logs / "dask.log", self.stop)
        self.states: dict[Path, State] = {}
        """The states as `prepare` wrote them; or, for forecasts before it runs, as it would."""
        self.fits: dict[str, Fit] = {}
        """The fits that the rule `fit` has finished, by hypothesis."""
        self.is_forced = False
        """Whether to write stores again even if they are current."""
        self.before_writing: Callable[[], None] = lambda: None
        """A job calls this once it knows that its input is sound."""
        self.sampling_seconds = 0.0
        """Estimated, of the sampling begun so far. With a target error, no forecast knows it."""
        self.table_specs: dict[str, TableSpec] = {}
        """The table specifications worked out so far, by the key of their accumulator."""
        self._ensembles: dict[str, Ensemble] = {}

    def state_path(self, variant: Study, hypothesis: str) -> Path:
        """The points of a detector's sweep share the study's light."""
        subfolder = "." if variant.setup is self.study.setup else variant.subfolder
        return self.paths.within(subfolder).state(hypothesis)

    def ensemble(self, state: State) -> Ensemble:
        if state.light_hash not in self._ensembles:
            brightest = state.light.output_photons().max()
            if brightest > MAX_PHOTONS_PER_OUTPUT:
                raise InputError(
                    f"device.squeezing: one output gets {brightest:.4g} photons on average, and "
                    f"the limit is {MAX_PHOTONS_PER_OUTPUT}. Check that the values are r, not dB."
                )
            precision = self.study.config.ensemble.precision
            self._ensembles[state.light_hash] = Ensemble(state.light, precision)
        state.share_matrix(self._ensembles[state.light_hash].light)
        return self._ensembles[state.light_hash]

    def release_memory(self) -> None:
        """Between jobs, on a device large enough for that to be worth the time."""
        if self.study.setup.modes > _MOST_MODES_KEPT:
            for ensemble in self._ensembles.values():
                vars(ensemble).pop("sampler", None)
            return_freed_memory()

    def must_write(self, path: Path, attributes: Mapping[str, Any]) -> bool:
        """False for a store that is whole and has these attributes: it is left untouched."""
        self.check_stop()
        try:
            stored = stores.verified_attributes(path)
        except stores.DamagedStoreError:
            return True
        return self.is_forced or any(stored.get(key) != value for key, value in attributes.items())

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise InterruptedRunError

    @contextmanager
    def locked(self, accumulators: Iterable[Accumulator]) -> Iterator[None]:
        """Lock them against other studies, in one order for all so that none waits for ever."""
        with ExitStack() as locks:
            for _, accumulator in sorted(
                {accumulator.key: accumulator for accumulator in accumulators}.items()
            ):
                locks.enter_context(waiting_for(accumulator.folder, self.check_stop))
                accumulator.tidy()
            yield
