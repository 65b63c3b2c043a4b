"""Ranks models by the size of their misfit, on a statistic that tells them apart.

A misfit that all models share, as from an error of calibration, says nothing about which is right.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from gbs_core.infer.records import (
    ClickMoments,
    CorrelationTest,
    Distance,
    FitTest,
    ModelVerdict,
)
from gbs_core.iterables import grouped
from gbs_core.model.registry import EXPERIMENT

SPREAD = "spread of total clicks"
"""Stands where the name of a statistic would."""

# A statistic tells models apart if their misfits differ by the first factor.
# Two models share a rank unless theirs differ by the second.
_TELLING_FACTOR = 2.0
_RANKING_FACTOR = 1.2
_SPREAD_SIGMAS = 5.0


@dataclass(frozen=True)
class Size:
    misfit: float
    noise: float
    is_significant: bool


_Sizes = Mapping[str, Size]


def ranked(
    verdicts: Sequence[ModelVerdict],
    tests: Sequence[FitTest],
    distances: Sequence[Distance],
    total_clicks: Mapping[str, ClickMoments],
    measured: str | None = EXPERIMENT,
) -> list[ModelVerdict]:
    """The same verdicts, with a misfit and a rank where the data give them.

    The `distances` and `total_clicks` are those of the data called `measured`.
    """
    additions = {}
    for rivals in grouped(verdicts, lambda verdict: (verdict.detector, verdict.data)):
        detector, data = rivals[0].detector, rivals[0].data
        of_data = [test for test in tests if (test.detector, test.data) == (detector, data)]
        tested = [test for test in of_data if test.z is not None]
        is_measured = data == measured
        sizes = misfit_sizes(tested, distances if is_measured else ())
        if not sizes:
            continue
        telling = _most_telling(sizes)
        if not telling and is_measured:
            # An error of calibration moves the total clicks far more than it changes their spread.
            sizes[SPREAD] = dict(_spread_sizes(total_clicks, data))
            telling = _most_telling(sizes)
        statistic = telling or next(iter(sizes))
        size = sizes[statistic]
        ranks = _ranks(
            [verdict for verdict in rivals if verdict.model in size], size if telling else {}
        )
        for verdict, rank in ranks.items():
            additions[verdict] = {
                "misfit": size[verdict.model].misfit,
                "misfit_from_noise": size[verdict.model].noise,
                "misfit_statistic": statistic,
                "rank": rank if max(ranks.values()) > 1 else None,
            }
    return [verdict.model_copy(update=additions.get(verdict)) for verdict in verdicts]


def misfit_sizes(tests: Sequence[FitTest], distances: Sequence[Distance]) -> dict[str, _Sizes]:
    """The sizes by statistic and model: covariances, then the coarsest tables, and means last."""
    sizes: dict[str, dict[str, Size]] = {"covariances": {}}
    for distance in distances:
        key = distance.statistic, distance.model
        outcomes = [test.verdict for test in tests if (test.statistic, test.model) == key]
        if outcomes:
            size = Size(distance.distance, distance.distance_from_noise, "rejected" in outcomes)
            sizes.setdefault(distance.statistic, {})[distance.model] = size
    for test in reversed(tests):
        if isinstance(test, CorrelationTest) and test.misfit is not None:
            size = Size(test.misfit, test.misfit_from_noise or 0.0, test.verdict == "rejected")
            sizes.setdefault(test.statistic, {})[test.model] = size
    # Of correlations that are mostly noise, every model misses nearly all.
    sizes = {
        statistic: by_model
        for statistic, by_model in sizes.items()
        if by_model and _least_noise(by_model) < 0.5
    }
    # A statistic on which some model could not be tested would leave that model out.
    most = max(map(len, sizes.values()), default=0)
    return {name: by_model for name, by_model in sizes.items() if len(by_model) == most}


def _spread_sizes(
    total_clicks: Mapping[str, ClickMoments], measured: str
) -> Iterator[tuple[str, Size]]:
    seen = total_clicks.get(measured)
    for model, predicted in total_clicks.items():
        if seen and seen.spread and model != measured:
            misfit = abs(predicted.spread / seen.spread - 1)
            noise = math.hypot(predicted.spread_stderr, seen.spread_stderr) / seen.spread
            yield model, Size(misfit, noise, misfit > _SPREAD_SIGMAS * noise)


def _most_telling(sizes: Mapping[str, _Sizes]) -> str | None:
    """Covariances if they will do, since they probe the whole device.

    Means never do: they follow the calibration, and hardly the kind of light.
    """
    contrasts = {
        name: _contrast(by_model)
        for name, by_model in sizes.items()
        if by_model and name != "means"
    }
    telling = [name for name, contrast in contrasts.items() if contrast > _TELLING_FACTOR]
    if "covariances" in telling:
        return "covariances"
    return max(telling, key=contrasts.__getitem__, default=None)


def _contrast(sizes: _Sizes) -> float:
    """The largest significant misfit over the smallest, which counts as no less than the noise."""
    least = min(max(size.misfit, size.noise, 1e-300) for size in sizes.values())
    return max(size.misfit * size.is_significant for size in sizes.values()) / least


def _least_noise(sizes: _Sizes) -> float:
    return min(size.noise for size in sizes.values())


def _ranks(rivals: Sequence[ModelVerdict], sizes: _Sizes) -> dict[ModelVerdict, int]:
    """1, and one more for each model that is clearly closer to the data."""

    def is_closer(one: ModelVerdict, other: ModelVerdict) -> bool:
        if "consistent" in (one.verdict, other.verdict):
            return other.verdict == "rejected"
        if not (sizes and sizes[other.model].is_significant):
            return False
        return sizes[other.model].misfit > _RANKING_FACTOR * sizes[one.model].misfit

    return {verdict: 1 + sum(is_closer(rival, verdict) for rival in rivals) for verdict in rivals}
