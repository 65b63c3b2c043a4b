"""What a study can draw shots of, by name, and how the drawing is cut into tasks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gbs_core.config.study import Study
from gbs_core.errors import InputError
from gbs_core.model.detectors.kinds import detector_parameters
from gbs_core.model.hypotheses import HYPOTHESES, hypothesis_of, is_fitted
from gbs_core.predict.shots.base import ShotSampler
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.shots.imitations import imitation_sampler, source_hypothesis
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream
from gbs_core.versions import SHOTS_VERSION

TASK_SECONDS = 1.0
_TASK_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class ShotSource:
    name: str
    detector_name: str
    sampler: ShotSampler
    stream: Stream
    parameters: dict[str, Any]
    """Everything that its shots depend on."""


def shot_source(
    study: Study, name: str, detector_name: str, seed: int, max_photons: int | None = None
) -> ShotSource:
    kinds = {key: imitation.kind for key, imitation in study.config.imitations.items()}
    if is_fitted(name) and hypothesis_of(name) in HYPOTHESES:
        raise InputError(
            f"--source: got {name!r}. A fitted device has its own study: after gbs run, sample "
            f"fit/{hypothesis_of(name)}.yaml in the results, with --source {hypothesis_of(name)}."
        )
    if name not in HYPOTHESES and not kinds.get(name):
        drawn = ", ".join([*HYPOTHESES, *filter(kinds.get, kinds)])
        reason = ", whose shots are read from files" if name in kinds else ""
        raise InputError(f"--source: got {name!r}{reason}; use one of {drawn}.")
    detector, kind = study.detectors[detector_name], kinds.get(name)
    hypothesis = source_hypothesis(kind or name)
    light = study.setup.light(hypothesis)
    if kind:
        sampler, stream = imitation_sampler(kind, light, detector, seed, max_photons)
    else:
        sampler, stream = sampler_of(light, detector, max_photons), Stream(seed, "shots", name)
    parameters = {
        "shots_version": SHOTS_VERSION,
        "hypothesis": hypothesis,
        **({"kind": kind} if kind else {}),
        "device": study.setup.parameters(hypothesis),
        "detector": detector_parameters(detector),
        "seed": seed,
        "max_photons": max_photons,
    }
    return ShotSource(name, detector_name, sampler, stream, parameters)


def task_shots(sampler: ShotSampler, shots: int, outputs: int, cores: int) -> int:
    """How many of them one task draws: whole chunks."""
    step = min(TASK_SECONDS / sampler.seconds_per_shot(), shots / 4 / cores, _TASK_VALUES / outputs)
    return max(int(step) // CHUNK_SAMPLES, 1) * CHUNK_SAMPLES


def task_ranges(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    for first in range(start - start % CHUNK_SAMPLES, stop, step):
        yield max(first, start), min(first + step, stop)
