"""The shots of each imitation, drawn on Dask or read from files, counted like the experiment's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from gbs_core.arrays import Array
from gbs_core.config.data_source import DataSource
from gbs_core.errors import under
from gbs_core.execution import tasks
from gbs_core.io.terminal import progress
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Forecast, Job, joined_job
from gbs_core.pipeline.shot_sources import task_ranges, task_shots
from gbs_core.pipeline.stages.experiment import counting_job, experiment_job
from gbs_core.pipeline.tables import Detection
from gbs_core.predict.shots.base import ShotSampler
from gbs_core.predict.shots.imitations import imitation_sampler, source_hypothesis
from gbs_core.predict.streams import Stream
from gbs_core.versions import SHOTS_VERSION


def imitations_job(context: Context) -> Job:
    # Files come first, so that a bad one is found before anything is drawn.
    parts = [
        experiment_job(context, imitation)
        for imitation in context.study.imitations
        if not imitation.kind
    ]
    parts += [_drawing_job(context, e, e.kind) for e in context.study.imitations if e.kind]
    return joined_job("imitations", parts)


def _drawing_job(context: Context, imitation: DataSource, kind: str) -> Job:
    study, shots = context.study, imitation.drawn_shots
    detection = Detection(context, study, source_hypothesis(kind), imitation.detector)

    @cache
    def source() -> tuple[ShotSampler, Stream]:
        with under(imitation.key):
            sampler_and_stream = imitation_sampler(
                kind, detection.state.light, detection.detector, study.config.seed
            )
            sampler_and_stream[0].check(shots)
        return sampler_and_stream

    def blocks() -> Iterator[Array]:
        sampler, cluster = source()[0], context.cluster
        step = task_shots(sampler, shots, study.setup.modes, cluster.cores)
        with under(imitation.key), progress(f"Drawing {imitation.name} shots", shots) as advance:
            sampler.prepare()
            for block in cluster.map(tasks.draw_shots, source(), task_ranges(0, shots, step)):
                yield block.clicks
                advance(len(block.clicks))

    def is_due() -> bool:
        return any(
            context.must_write(*path_and_attributes) for path_and_attributes in job.stores.items()
        )

    def forecast() -> list[Forecast]:
        if not is_due():
            return []
        seconds = shots * source()[0].seconds_per_shot() + source()[0].seconds_to_prepare()
        return [Forecast(f"{shots:,} {kind} shots for {imitation.name}", seconds)]

    drawn = {"kind": kind, "shots": shots, "seed": study.config.seed}
    origin = detection.physics | drawn | {"shots_version": SHOTS_VERSION}
    job = counting_job(
        context,
        imitation,
        blocks,
        origin,
        detection.inputs,
        lambda: {"warnings": [f"{imitation.key}: {text}" for text in source()[0].remarks()]},
    )
    return replace(job, forecast=forecast, check=lambda: is_due() and source(), uses_dask=True)
