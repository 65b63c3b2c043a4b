"""One pass over the measured shots, into the same stores of counts as classical patterns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from gbs_core.arrays import Array, IntArray, array_hash
from gbs_core.config.data_source import DataSource
from gbs_core.config.readings import shots_reading
from gbs_core.data.pairs import choose_paired
from gbs_core.data.sums import ShotSums
from gbs_core.data.tallies import CountTally, MomentTally, PatternTally, Tally, add_shots
from gbs_core.errors import under
from gbs_core.execution import tasks
from gbs_core.execution.cluster import Cluster
from gbs_core.io import stores
from gbs_core.io.datasets import labelled_counts
from gbs_core.io.readers.shots import ShotTotals, iter_shots
from gbs_core.io.terminal import progress
from gbs_core.model.tables import Table
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.stored import moments_store
from gbs_core.versions import MOMENTS_VERSION, READER_VERSION

_SECONDS_PER_COUNT = 4e-9
# Workers count only where that takes longer than to send them the shots, and to start them.
_FEWEST_PAIRED_FOR_WORKERS = 512
_FEWEST_COUNTS_FOR_WORKERS = 2**28
_COUNTS_PER_TASK = 2**25
# The sums of moments have a cost for each block, so small blocks are joined.
_COUNTS_PER_BLOCK = 2**24
_AXES = {
    "outputs": "output",
    "squares": "output",
    "pairs": "pair",
    "triples": "triple",
    "by_total": "output",
}


@dataclass(frozen=True, eq=False)
class _Output:
    """One store of the job, and the tally that it is written from."""

    path: Path
    attributes: Attributes
    tally: Tally
    reads_shots: bool = True
    """False for a histogram, whose tally is complete from the start."""


def moments_source(context: Context, experiment: DataSource, shots: Job) -> Any:
    """It stands for the measured moments in the fingerprint of a store that uses them."""
    published = experiment.published_moments
    if experiment.tests_correlations or published is None:
        return shots.stores.get(moments_store(context.paths, experiment))
    arrays = (published.means, published.covariances, published.triples, published.cumulants)
    subset = [] if published.subset is None else [published.subset]
    return [published.shots, *map(array_hash, [*arrays, *subset])]


def experiment_job(context: Context, experiment: DataSource) -> Job:
    """The job that counts the shots of the experiment, or of an imitation that is in files."""
    whose = "measured shots" if experiment.is_measured else f"{experiment.name} shots"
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
        return {
            "readings": {
                key: shots_reading(file_totals, modes) for key, file_totals in totals.items()
            }
        }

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
    source: DataSource,
    blocks: Callable[[], Iterator[Array]],
    origin: Mapping[str, Any],
    inputs: Mapping[str, Any],
    findings: Callable[[], Attributes],
) -> Job:
    """One pass over any shots. They depend on the parameters in `origin` and on `inputs`."""
    outputs = _outputs(context, source, origin, inputs)
    uses_workers = _is_worth_workers(context, source)

    def work() -> None:
        due = [output for output in outputs if context.must_write(output.path, output.attributes)]
        tallies = [output.tally for output in due if output.reads_shots]
        moments = next((tally for tally in tallies if isinstance(tally, MomentTally)), None)
        if moments and uses_workers:
            joined = _joined(context, blocks(), _COUNTS_PER_TASK)
            _add_on_workers(tallies, moments.sums, joined, context.cluster)
        elif tallies:
            threads = context.cluster.cores
            with threadpool_limits(max(threads - 1, 1)):
                add_shots(tallies, _joined(context, blocks(), _COUNTS_PER_BLOCK), threads)
        context.before_writing()
        for output in due:
            dataset, shots = _dataset(output.tally)
            attributes = output.attributes | findings() if output.reads_shots else output.attributes
            stores.write_store(output.path, dataset, attributes | {"patterns": shots})

    wanted = {output.path: output.attributes for output in outputs}
    return Job("experiment", work, wanted, uses_dask=uses_workers)


def _paired(context: Context, experiment: DataSource) -> IntArray:
    study = context.study
    return choose_paired(study.setup.modes, study.config.seed, experiment.paired_outputs)


def _is_worth_workers(context: Context, experiment: DataSource) -> bool:
    modes, cluster = context.study.setup.modes, context.cluster
    return (
        experiment.tests_correlations
        and bool(cluster.address or cluster.cores > 1)
        and len(_paired(context, experiment)) >= _FEWEST_PAIRED_FOR_WORKERS
        and experiment.estimated_shots(modes) * modes >= _FEWEST_COUNTS_FOR_WORKERS
    )


def read_kept_shots(context: Context, experiment: DataSource) -> Array:
    """The shots that the job will keep for `experiment.exact`, from as few blocks as needed."""
    tally = _pattern_tally(experiment)
    with under(f"{experiment.key}.patterns"):
        for path in experiment.shot_files:
            for block in _shots_in(context, experiment, path):
                tally.add(block)
                if tally.is_full:
                    return tally.patterns
    return tally.patterns


def _pattern_tally(source: DataSource) -> PatternTally:
    test = source.pattern_test
    assert test is not None
    return PatternTally(test.outputs.outputs[0], test.fewest_clicks, test.most_clicks, test.shots)


def _outputs(
    context: Context, source: DataSource, origin: Mapping[str, Any], files: Mapping[str, Any]
) -> list[_Output]:
    study, paths, modes = context.study, context.paths, context.study.setup.modes
    max_clicks = study.detectors[source.detector].max_clicks
    reading = {"modes": modes, "format": source.record_format, "max_clicks": max_clicks, **origin}

    def attributes(content: str, name: str, parameters: dict[str, Any]) -> Attributes:
        inputs = dict(files)
        settings: list[int | str] = [READER_VERSION]
        if name in source.histograms:
            key = f"experiment.histograms.{name}"
            inputs, settings = (
                {key: study.files.records[key]},
                [array_hash(source.histograms[name])],
            )
        if content == "moments":
            settings.append(MOMENTS_VERSION)
        names = {"content": content, "data": source.name, "detector": source.detector}
        details = {"statistic": name, "parameters": reading | parameters, "inputs": inputs}
        return fingerprinted(names | details, *settings)

    outputs = []
    for name, statistic in study.statistics.items():
        if not source.has_counts(name):
            continue
        counts, histogram = CountTally(statistic), source.histograms.get(name)
        if histogram is not None:
            counts.add_counts(Table((0,) * histogram.ndim, histogram), int(histogram.sum()))
        path = paths.counts(source.name, source.detector, name)
        wanted = attributes("counts", name, {"statistic": statistic.parameters()})
        outputs.append(_Output(path, wanted, counts, reads_shots=histogram is None))
    if source.tests_correlations:
        paired, seed = _paired(context, source), study.config.seed
        terms = {"triples": source.triples, "seed": seed}
        if len(paired) < modes:
            terms["paired_outputs"] = len(paired)
        wanted = attributes("moments", "moments", terms)
        moments = MomentTally(modes, paired, source.triples, seed)
        outputs.append(_Output(moments_store(paths, source), wanted, moments))
    if (test := source.pattern_test) is not None:
        choice = {
            "outputs": list(test.outputs.outputs[0]),
            "clicks": [test.fewest_clicks, test.most_clicks],
            "shots": test.shots,
        }
        path, wanted = (
            paths.patterns(source.name, source.detector),
            attributes("patterns", "patterns", choice),
        )
        outputs.append(_Output(path, wanted, _pattern_tally(source)))
    return outputs


def _dataset(tally: Tally) -> tuple[xr.Dataset, int]:
    """The variables of a tally's store, and the number of its shots."""
    if isinstance(tally, CountTally):
        return labelled_counts(tally.table, tally.statistic), tally.shots
    if isinstance(tally, PatternTally):
        return xr.Dataset({"patterns": (("shot", "output"), tally.patterns)}), len(tally.patterns)
    variables: dict[str, Any] = {}
    for name, sums in tally.sums.arrays().items():
        axes = ["block" if name.startswith("block_") else "batch"]
        if sums.ndim == 2:
            axes.append(_AXES[name.removeprefix("block_")])
        variables[name] = (axes, sums)
    variables["triple_outputs"] = (("triple", "member"), tally.sums.triples)
    if len(tally.paired) < tally.modes:
        variables["paired_outputs"] = (("paired",), tally.paired)
    return xr.Dataset(variables), tally.sums.shots


def _add_on_workers(
    tallies: Sequence[Tally], sums: ShotSums, blocks: Iterator[Array], cluster: Cluster
) -> None:
    """The shots travel with their tasks. All sums are whole numbers, and are added in order."""
    tables = [tally for tally in tallies if isinstance(tally, CountTally)]
    work = tasks.CountingWork([table.statistic for table in tables], sums.triples, sums.paired)

    def arguments() -> Iterator[tuple[tasks.PackedShots, int]]:
        first_shot = 0
        for shots in blocks:
            for tally in tallies:
                if isinstance(tally, PatternTally):
                    tally.add(shots)
            yield tasks.PackedShots.of(shots), first_shot
            first_shot += len(shots)

    for counts, part in cluster.map(tasks.count_shots, work, arguments(), lead=2):
        sums.add_part(part)
        for table, part_counts in zip(tables, counts, strict=True):
            table.add_counts(part_counts, int(part.batches["shots"].sum()))


def _shots_in(
    context: Context, experiment: DataSource, path: Path, totals: ShotTotals | None = None
) -> Iterator[Array]:
    return iter_shots(
        path,
        modes=context.study.setup.modes,
        max_clicks=context.study.detectors[experiment.detector].max_clicks,
        record_format=experiment.record_format,
        totals=totals,
    )


def _joined(context: Context, blocks: Iterator[Array], counts: int) -> Iterator[Array]:
    waiting: list[Array] = []
    for block in blocks:
        context.check_stop()
        waiting.append(block)
        if sum(waiting_block.size for waiting_block in waiting) >= counts:
            yield np.concatenate(waiting)
            waiting.clear()
    if waiting:
        yield np.concatenate(waiting)
