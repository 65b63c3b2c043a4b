"""One pass over the measured shots, into the same stores of counts as classical patterns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from gbs_core.arrays import Array, IntArray
from gbs_core.config.experiment import Experiment
from gbs_core.config.readings import shots_reading
from gbs_core.data.pairs import choose_paired
from gbs_core.data.sums import ShotSums, choose_triples
from gbs_core.errors import under
from gbs_core.execution import tasks
from gbs_core.execution.cluster import Cluster
from gbs_core.io import stores
from gbs_core.io.datasets import labelled_counts
from gbs_core.io.fingerprints import array_hash
from gbs_core.io.readers.shots import ShotTotals, iter_shots
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Table
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Forecast, Job, fingerprinted
from gbs_core.versions import MOMENTS_VERSION, READER_VERSION

_SECONDS_PER_COUNT = 4e-9
# Workers count only where that takes longer than to send them the shots, and to start them.
_FEWEST_PAIRED_FOR_WORKERS = 512
_FEWEST_COUNTS_FOR_WORKERS = 2**28
_COUNTS_PER_TASK = 2**25
# The sums of moments have a cost for each block, so small blocks are joined.
_COUNTS_PER_BLOCK = 2**24
_AXES = {"outputs": "output", "squares": "output", "pairs": "pair", "triples": "triple"}
_AXES["by_total"] = "output"


def moments_source(context: Context, experiment: Experiment, shots: Job) -> Any:
    """Stands for `experiment.measured_moments` in the fingerprint of a store that uses them."""
    published = experiment.published_moments
    if experiment.tests_correlations or published is None:
        return shots.stores.get(experiment.moments_store(context.paths))
    arrays = (published.means, published.covariances, published.triples, published.cumulants)
    subset = [] if published.subset is None else [published.subset]
    return [published.shots, *map(array_hash, [*arrays, *subset])]


def kept_click_range(experiment: Experiment) -> tuple[int, int]:
    """Of the shots that the test by exact patterns uses, ends included."""
    exact, selections = experiment.config.exact, experiment.kept_selections
    assert exact is not None
    fewest = max((each.min for each in selections), default=0)
    return fewest, min([exact.max_clicks, *(each.max for each in selections)])


class _Counts:
    def __init__(self, statistic: Statistic, histogram: IntArray | None) -> None:
        self.statistic = statistic
        self.table = None if histogram is None else Table((0,) * histogram.ndim, histogram)
        self.reads_shots = histogram is None
        self.patterns = 0 if histogram is None else int(histogram.sum())

    def add(self, shots: Array) -> None:
        self.add_counts(self.statistic.count(shots), len(shots))

    def add_counts(self, counts: Table, shots: int) -> None:
        self.table = counts if self.table is None else self.table + counts
        self.patterns += shots

    def write(self, path: Path, attributes: Attributes) -> None:
        assert self.table is not None
        stores.write_store(
            path,
            labelled_counts(self.table, self.statistic),
            attributes | {"patterns": self.patterns},
        )


class _Moments:
    reads_shots = True

    def __init__(self, modes: int, paired: IntArray, triples: int, seed: int) -> None:
        self.modes, self.paired, self.triples, self.seed = modes, paired, triples, seed

    @cached_property
    def sums(self) -> ShotSums:
        triples = self.paired[choose_triples(len(self.paired), self.triples, self.seed)]
        return ShotSums(self.modes, triples, self.paired)

    def add(self, shots: Array) -> None:
        self.sums.add(shots)

    def write(self, path: Path, attributes: Attributes) -> None:
        variables: dict[str, Any] = {}
        for name, sums in self.sums.arrays().items():
            rows = "block" if name.startswith("block_") else "batch"
            variables[name] = ((rows, _AXES.get(name.removeprefix("block_")))[: sums.ndim], sums)
        variables["triple_outputs"] = (("triple", "member"), self.sums.triples)
        if len(self.paired) < self.modes:
            variables["paired_outputs"] = (("paired",), self.paired)
        stores.write_store(path, xr.Dataset(variables), attributes | {"patterns": self.sums.shots})


class _FewClicks:
    reads_shots = True

    def __init__(self, experiment: Experiment) -> None:
        assert experiment.exact_outputs is not None
        assert experiment.config.exact is not None
        self.outputs = list(experiment.exact_outputs.outputs[0])
        self.clicks, self.wanted = kept_click_range(experiment), experiment.config.exact.shots
        self.kept = np.empty((0, len(self.outputs)), dtype=np.uint8)

    def add(self, shots: Array) -> None:
        if len(self.kept) < self.wanted:
            own = shots[:, self.outputs]
            totals = own.sum(axis=1)
            fitting = own[(totals >= self.clicks[0]) & (totals <= self.clicks[1])]
            self.kept = np.concatenate([self.kept, fitting])[: self.wanted]

    def write(self, path: Path, attributes: Attributes) -> None:
        variables = {"patterns": (("shot", "output"), self.kept)}
        stores.write_store(path, xr.Dataset(variables), attributes | {"patterns": len(self.kept)})


_Tally = _Counts | _Moments | _FewClicks


def experiment_job(context: Context, experiment: Experiment) -> Job:
    """Of the experiment, or of an imitation whose shots are in files."""
    whose = (
        "measured shots" if experiment is context.study.experiment else f"{experiment.name} shots"
    )
    totals = {key: ShotTotals() for key in experiment.first_shots}
    modes = context.study.setup.modes

    def blocks() -> Iterator[Array]:
        """Read here, since workers may share no disk with the files."""
        with (
            under(f"{experiment.key}.patterns"),
            progress(f"Reading {whose}", experiment.estimated_shots(modes)) as advance,
        ):
            for path, key in zip(experiment.shot_files, totals, strict=True):
                totals[key] = ShotTotals()
                for block in _shots_in(context, experiment, path, totals[key]):
                    yield block
                    advance(len(block))

    def readings() -> Attributes:
        return {"readings": {key: shots_reading(each, modes) for key, each in totals.items()}}

    def forecast() -> list[Forecast]:
        shots = experiment.estimated_shots(modes)
        seconds = (
            _SECONDS_PER_COUNT * shots * modes * (1 if job.uses_dask else context.cluster.cores)
        )
        return [Forecast(f"about {shots:,} {whose} to read", seconds)] if shots else []

    inputs = {key: context.study.files.records[key] for key in experiment.first_shots}
    job = counting_job(context, experiment, blocks, {}, inputs, readings)
    return replace(job, forecast=forecast)


def counting_job(
    context: Context,
    experiment: Experiment,
    blocks: Callable[[], Iterator[Array]],
    origin: Mapping[str, Any],
    inputs: Mapping[str, Any],
    findings: Callable[[], Attributes],
) -> Job:
    """One pass over any shots. They depend on the parameters in `origin` and on `inputs`."""
    tallies = _tallies(context, experiment, origin, inputs)
    uses_workers = _is_worth_workers(context, experiment)

    def work() -> None:
        due = {path: pair for path, pair in tallies.items() if context.must_write(path, pair[1])}
        readers = [tally for tally, _ in due.values() if tally.reads_shots]
        moments = next((each for each in readers if isinstance(each, _Moments)), None)
        if moments and uses_workers:
            joined = _joined(context, blocks(), _COUNTS_PER_TASK)
            _add_on_workers(readers, moments.sums, joined, context.cluster)
        elif readers:
            _add_all(readers, _joined(context, blocks(), _COUNTS_PER_BLOCK), context.cluster.cores)
        context.before_writing()
        for path, (tally, attributes) in due.items():
            tally.write(path, attributes | findings() if tally.reads_shots else attributes)

    wanted = {path: attributes for path, (_, attributes) in tallies.items()}
    return Job("experiment", work, wanted, uses_dask=uses_workers)


def _paired(context: Context, experiment: Experiment) -> IntArray:
    study = context.study
    return choose_paired(study.setup.modes, study.config.seed, experiment.config.paired_outputs)


def _is_worth_workers(context: Context, experiment: Experiment) -> bool:
    modes, cluster = context.study.setup.modes, context.cluster
    return (
        experiment.tests_correlations
        and bool(cluster.address or cluster.cores > 1)
        and len(_paired(context, experiment)) >= _FEWEST_PAIRED_FOR_WORKERS
        and experiment.estimated_shots(modes) * modes >= _FEWEST_COUNTS_FOR_WORKERS
    )


def read_kept_shots(context: Context, experiment: Experiment) -> Array:
    """Those that the job will keep for `experiment.exact`, from as few blocks as that takes."""
    tally = _FewClicks(experiment)
    with under(f"{experiment.key}.patterns"):
        for path in experiment.shot_files:
            for block in _shots_in(context, experiment, path):
                tally.add(block)
                if len(tally.kept) == tally.wanted:
                    return tally.kept
    return tally.kept


def _tallies(
    context: Context, experiment: Experiment, origin: Mapping[str, Any], files: Mapping[str, Any]
) -> dict[Path, tuple[_Tally, Attributes]]:
    study, config, paths = context.study, experiment.config, context.paths
    max_clicks = study.detectors[experiment.detector].max_clicks
    reading = {
        "modes": study.setup.modes,
        "format": config.format,
        "max_clicks": max_clicks,
        **origin,
    }

    def attributes(content: str, name: str, parameters: dict[str, Any]) -> dict[str, Any]:
        inputs = dict(files)
        read: int | str = READER_VERSION
        if name in experiment.histograms:
            read = array_hash(experiment.histograms[name])
            key = f"experiment.histograms.{name}"
            inputs = {key: study.files.records[key]}
        fixed = {"content": content, "data": experiment.name, "detector": experiment.detector}
        return fingerprinted(
            fixed | {"statistic": name, "parameters": reading | parameters, "inputs": inputs},
            read,
            *[MOMENTS_VERSION] * (content == "moments"),
        )

    tallies: dict[Path, tuple[_Tally, Attributes]] = {
        paths.counts(experiment.name, experiment.detector, name): (
            _Counts(statistic, experiment.histograms.get(name)),
            attributes("counts", name, {"statistic": statistic.parameters()}),
        )
        for name, statistic in study.statistics.items()
        if experiment.has_counts(name)
    }
    if experiment.tests_correlations:
        paired, modes = _paired(context, experiment), study.setup.modes
        terms = {"triples": config.triples, "seed": study.config.seed}
        terms |= {"paired_outputs": len(paired)} if len(paired) < modes else {}
        tallies[experiment.moments_store(paths)] = (
            _Moments(modes, paired, config.triples, study.config.seed),
            attributes("moments", "moments", terms),
        )
    if experiment.exact_outputs is not None:
        few = _FewClicks(experiment)
        choice = {"outputs": few.outputs, "clicks": list(few.clicks), "shots": few.wanted}
        tallies[paths.patterns(experiment.name, experiment.detector)] = (
            few,
            attributes("patterns", "patterns", choice),
        )
    return tallies


def _add_all(tallies: Sequence[_Tally], blocks: Iterator[Array], threads: int) -> None:
    """Each block is counted while the next is read."""
    with ThreadPoolExecutor(threads) as pool, threadpool_limits(max(threads - 1, 1)):
        counting: list[Future[None]] = []
        for shots in chain(blocks, [None]):
            for future in counting:
                future.result()
            counting = [pool.submit(tally.add, shots) for tally in tallies if shots is not None]


def _add_on_workers(
    tallies: Sequence[_Tally], sums: ShotSums, blocks: Iterator[Array], cluster: Cluster
) -> None:
    """The shots travel with their tasks. All sums are whole numbers, and are added in order."""
    tables = [each for each in tallies if isinstance(each, _Counts)]
    work = tasks.CountingWork([each.statistic for each in tables], sums.triples, sums.paired)

    def arguments() -> Iterator[tuple[tasks.PackedShots, int]]:
        first_shot = 0
        for shots in blocks:
            for each in tallies:
                if isinstance(each, _FewClicks):
                    each.add(shots)
            yield tasks.PackedShots.of(shots), first_shot
            first_shot += len(shots)

    for counts, part in cluster.map(tasks.count_shots, work, arguments(), lead=2):
        sums.add_part(part)
        for table, own in zip(tables, counts, strict=True):
            table.add_counts(own, int(part.batches["shots"].sum()))


def _shots_in(
    context: Context, experiment: Experiment, path: Path, totals: ShotTotals | None = None
) -> Iterator[Array]:
    return iter_shots(
        path,
        modes=context.study.setup.modes,
        max_clicks=context.study.detectors[experiment.detector].max_clicks,
        record_format=experiment.config.format,
        totals=totals,
    )


def _joined(context: Context, blocks: Iterator[Array], counts: int) -> Iterator[Array]:
    waiting: list[Array] = []
    for block in blocks:
        context.check_stop()
        waiting.append(block)
        if sum(each.size for each in waiting) >= counts:
            yield np.concatenate(waiting)
            waiting.clear()
    if waiting:
        yield np.concatenate(waiting)
