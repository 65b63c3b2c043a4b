"""The imitations that gbs draws itself: the moment-matched one, and any rival hypothesis."""

from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector
from gbs_core.model.hypotheses import HYPOTHESES
from gbs_core.model.light import Light
from gbs_core.predict.shots.base import ShotSampler
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.shots.moment_matched import MomentMatchedSampler
from gbs_core.predict.streams import Stream

IDEAL = "squeezed"
"""The hypothesis that imitations imitate."""
MOMENT_MATCHED = "moment-matched"


def check_kind(kind: object) -> str:
    kinds = [MOMENT_MATCHED, *(name for name in HYPOTHESES if name != IDEAL)]
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(f"use one of {', '.join(kinds)}")
    return kind


def source_hypothesis(kind: str) -> str:
    """Whose light the sampler starts from."""
    return IDEAL if kind == MOMENT_MATCHED else kind


def imitation_sampler(
    kind: str, light: Light, detector: Detector, seed: int, max_photons: int | None = None
) -> tuple[ShotSampler, Stream]:
    stream = Stream(seed, "imitation", source_hypothesis(kind))
    if kind != MOMENT_MATCHED:
        return sampler_of(light, detector, max_photons), stream
    if max_photons is not None:
        raise InputError("--max-photons: a moment-matched imitation takes no cap; leave it out.")
    return MomentMatchedSampler(light, detector, Stream(seed, "imitation pilot", IDEAL)), stream
