"""The chi-square and Bayesian tests, on data in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gbs_core.api import inputs
from gbs_core.api.frames import frame
from gbs_core.api.moments import moments_of
from gbs_core.api.prediction import predicted_table, warn
from gbs_core.arguments import check_choice, refusal, whole_number
from gbs_core.errors import InputError
from gbs_core.infer.records import BayesTest, ChiSquareTest, CorrelationTest, SelfCheck
from gbs_core.infer.tests.moments import MomentTest, compare_measured
from gbs_core.infer.tests.tables import Comparison
from gbs_core.model.binning import Groups, Orbits, Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import HYPOTHESES, hypothesis_of
from gbs_core.model.registry import EXPERIMENT
from gbs_core.model.tables import Table

Binning = str | Sequence[Sequence[int]]

STUDY_COLUMNS = ["detector", "data"]
"""They tell apart the rows of a study, and say nothing about a single call."""
_STATISTICS = 'use "total", "orbits", lists of outputs, or in chi_square "moments"'


def chi_square(
    device: Device | GaussianState,
    detector: Detector,
    patterns: ArrayLike | None = None,
    *,
    histogram: ArrayLike | None = None,
    statistic: Binning = "total",
    hypothesis: str = "squeezed",
    samples: float = 1_000_000,
    seed: int = 0,
    max_doubles: int | Literal["all"] = 2,
    triples: int = 1000,
) -> pd.DataFrame:
    """Test whether shots are consistent with a model of the device.

    Parameters
    ----------
    device : Device or GaussianState
        The light, as in `orbit_probabilities`.
    detector : Detector
        The detector that took the data.
    patterns : array_like, optional
        Clicks, shots by outputs.
    histogram : array_like, optional
        Instead of `patterns`: the number of shots in each bin, with an axis for each group. The
        bins of a plain array start at 0 clicks; a pandas or xarray object is read by its labels.
    statistic : str or list of list of int
        `total` for total clicks, up to four lists of outputs for their joint clicks, `orbits`, or
        `moments` for the means, covariances and cumulants.
    hypothesis : str
        What the sources emit: `squeezed`, `thermal`, `squashed` or `distinguishable` light.
    samples : int
        The number of phase-space samples. The test allows for their error.
    seed : int
        With the same seed and number of samples, a study gives the same rows.
    max_doubles : int or "all"
        For `orbits`: the largest number of outputs with two clicks.
    triples : int
        For `moments`: the number of random triples of outputs.

    Returns
    -------
    pandas.DataFrame
        A row for each test, with the columns of `chi2` in summary.json, or of `correlations` for
        `moments`. Orbits have a test for each number of doubles.

    Warns
    -----
    SelfCheckWarning
        If a self-check of the model's table fails.

    Notes
    -----
    `verdict` is `rejected` if `p_value` is below 0.001, and `z` is the same p-value in one-sided
    standard deviations. Each row stands alone, with no correction for the number of tests.

    The test assumes that the shots were not selected by click number, and that the device was not
    fitted to them. `run_study` handles selected shots, and `fit_device` tests its own fit.

    Examples
    --------
    >>> from gbs_core import PNR, Device, chi_square, sample_patterns
    >>> device = Device.haar(6, 3, squeezing=0.5, efficiency=0.7)
    >>> patterns = sample_patterns(device, PNR(), 10_000, source="thermal")
    >>> chi_square(device, PNR(), patterns).verdict.item()
    'rejected'
    >>> chi_square(device, PNR(), patterns, hypothesis="thermal").verdict.item()
    'consistent'
    """
    inputs.check_setup(device, detector)
    light, triples = inputs.light_under(device, hypothesis), inputs.checked_triple_count(triples)
    if isinstance(statistic, str) and statistic == "moments":
        if patterns is None or histogram is not None:
            raise InputError(
                "patterns: moments are taken from shots; give these, and no histogram."
            )
        tests = compare_measured(
            light, detector, moments_of(patterns, device.modes, detector, triples, seed)
        )
        table = frame(CorrelationTest, correlation_records(tests, hypothesis))
    else:
        binned = _binned(device.modes, detector, patterns, histogram, statistic, max_doubles)
        if binned.counts is None:
            raise InputError("patterns: got no data; give patterns or a histogram.")
        comparison = compared(binned, detector, {hypothesis: device}, samples, seed)
        table = frame(ChiSquareTest, comparison.chi_square_tests())
    return table.drop(columns=[*STUDY_COLUMNS, "held_out"])


def delta_h(
    device: Device | GaussianState,
    detector: Detector,
    patterns: ArrayLike | None = None,
    *,
    histogram: ArrayLike | None = None,
    statistic: Binning = "total",
    hypothesis: str = "squeezed",
    alternative: str = "squashed",
    alternative_device: Device | GaussianState | None = None,
    events: float | None = None,
    samples: float = 1_000_000,
    seed: int = 0,
    max_doubles: int | Literal["all"] = 2,
) -> pd.Series:
    """Compare two hypotheses by the Bayesian test of arXiv:2403.03184.

    Parameters
    ----------
    device : Device or GaussianState
        The light, as in `orbit_probabilities`.
    detector : Detector
        The detector that took the data.
    patterns : array_like, optional
        Clicks, shots by outputs. They must not have been selected by click number.
    histogram : array_like, optional
        Instead of `patterns`: the number of shots in each bin, as in `chi_square`.
    statistic : str or list of list of int
        `total` for total clicks, up to four lists of outputs for their joint clicks, or `orbits`.
    hypothesis : str
        The hypothesis that a positive result favours.
    alternative : str
        Another hypothesis, which a negative result favours.
    alternative_device : Device or GaussianState, optional
        The device under the alternative, such as its own fitted one. By default, `device`.
    events : int, optional
        Instead of data: predict the result for this many events drawn from `hypothesis`.
    samples : int
        The number of phase-space samples for each hypothesis.
    seed : int
        With the same seed and number of samples, a study gives the same row.
    max_doubles : int or "all"
        For `orbits`: the largest number of outputs with two clicks.

    Returns
    -------
    pandas.Series
        A row of `bayes` in summary.json: `delta_h`, its `stderr` from both the events and the
        sampling, and `events_for_confidence`, the number of events that reach 99.9% confidence.
        If the tables cannot be compared, `delta_h` is NaN and `note` says why.

    Warns
    -----
    SelfCheckWarning
        If a self-check of either table fails.

    Notes
    -----
    Delta H is the mean over events of ln(P_hypothesis / P_alternative), with both normalised over
    the bins that are compared. It says which hypothesis is closer, not that either is right.

    Examples
    --------
    >>> from gbs_core import PNR, Device, delta_h, sample_patterns
    >>> device = Device.haar(6, 3, squeezing=0.5, efficiency=0.7)
    >>> patterns = sample_patterns(device, PNR(), 10_000, source="squashed")
    >>> test = delta_h(device, PNR(), patterns, alternative="squashed")
    >>> bool(test.delta_h < -5 * test.stderr)
    True
    """
    other = device if alternative_device is None else alternative_device
    inputs.check_setup(device, detector)
    inputs.check_setup(other, detector, "alternative_device")
    inputs.light_under(device, hypothesis)
    check_choice("alternative", alternative, list(HYPOTHESES))
    inputs.light_under(other, alternative)
    if other.modes != device.modes:
        raise InputError(f"alternative_device: got {other.modes} outputs; use {device.modes}.")
    if alternative == hypothesis:
        # The two tables would share their random numbers, and the error assumes that they do not.
        raise InputError(f"alternative: got {alternative!r}, as is the hypothesis; use another.")
    binned = _binned(device.modes, detector, patterns, histogram, statistic, max_doubles)
    if (binned.counts is None) == (events is None):
        raise InputError("events: give either data to test, or a number of events to predict for.")
    count = None if events is None else whole_number("events", events, 1, inputs.LARGEST)
    comparison = compared(binned, detector, {hypothesis: device, alternative: other}, samples, seed)
    table = frame(BayesTest, [next(comparison.bayes_tests(count))])
    return table.drop(columns=[*STUDY_COLUMNS, "held_out"]).iloc[0].rename(None)


@dataclass(frozen=True)
class Binned:
    name: str
    statistic: Statistic
    counts: Table | None


def compared(
    binned: Binned,
    detector: Detector,
    models: Mapping[str, Device | GaussianState],
    samples: float,
    seed: int,
) -> Comparison:
    estimates, records = {}, []
    for model, device in models.items():
        estimate, checks = predicted_table(
            device, detector, binned.statistic, hypothesis_of(model), samples, seed
        )
        estimates[model] = estimate
        table: dict[str, Any] = {
            "detector": "",
            "statistic": binned.name,
            "samples": estimate.samples,
        }
        records += [SelfCheck(hypothesis=model, **table | asdict(each)) for each in checks]
    warn([f"{each.hypothesis}: {each.detail}" for each in records if not each.passed])
    if not all(np.isfinite(each.batches).all() for each in estimates.values()):
        raise InputError(
            "device: its phase-space samples overflow, so this table cannot be tested. Test the "
            "moments instead."
        )
    data = {} if binned.counts is None else {EXPERIMENT: binned.counts}
    name, statistic = binned.name, binned.statistic
    return Comparison("", detector.max_clicks, name, statistic, estimates, data, None, records)


def correlation_records(tests: Sequence[MomentTest], model: str) -> list[CorrelationTest]:
    return [
        CorrelationTest(detector="", model=model, data=EXPERIMENT, **t.figures()) for t in tests
    ]


def _binned(
    modes: int,
    detector: Detector,
    patterns: object,
    histogram: object,
    binning: Binning,
    max_doubles: int | Literal["all"],
) -> Binned:
    statistic: Statistic
    orbits = Orbits(inputs.most_doubles(max_doubles))
    if binning is None:
        raise refusal("statistic", binning, _STATISTICS)
    if not isinstance(binning, str):
        name, statistic = "groups", inputs.checked_groups(binning, modes, "statistic")
    elif binning == inputs.TOTAL:
        name, statistic = binning, inputs.checked_groups(None, modes)
    elif binning == "orbits":
        name, statistic = binning, orbits
    else:
        raise refusal("statistic", binning, _STATISTICS)
    counts = None
    if histogram is not None:
        if patterns is not None or not isinstance(statistic, Groups):
            raise InputError("histogram: it takes the place of patterns, and only for groups.")
        counts = inputs.histogram_table("histogram", histogram, statistic, modes, detector)
    elif patterns is not None:
        counts = inputs.counted(statistic, inputs.shot_blocks(patterns, modes, detector))
    return Binned(name, statistic, counts)
