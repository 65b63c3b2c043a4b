"""The chi-square and Bayesian tests, on data in memory."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from gbs_core.api import inputs
from gbs_core.api.data import histogram_counts, measured_data, pattern_counts, pattern_moments
from gbs_core.api.frames import frame
from gbs_core.api.prediction import tables_to_test
from gbs_core.arguments import check_choice, refusal, whole_number
from gbs_core.data.data_set import Counts
from gbs_core.errors import InputError
from gbs_core.infer.candidates import Candidate
from gbs_core.infer.moment_comparison import moment_records, moment_tests
from gbs_core.infer.records import BayesTest, ChiSquareTest, CorrelationTest
from gbs_core.infer.table_comparison import TableComparison
from gbs_core.model.binning import Groups, Orbits, Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import HYPOTHESES
from gbs_core.model.model import Model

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
    model = inputs.checked_model(device, detector, hypothesis)
    triples = inputs.checked_triple_count(triples)
    if isinstance(statistic, str) and statistic == "moments":
        if patterns is None or histogram is not None:
            raise InputError(
                "patterns: moments are taken from shots; give these, and no histogram."
            )
        data = measured_data({}, pattern_moments(patterns, model.detectors, triples, seed))
        table = frame(CorrelationTest, moment_records(model, data, moment_tests(model, data)))
    else:
        name, binning = _statistic(model.modes, statistic, max_doubles)
        counts = _counts(model, binning, patterns, histogram)
        if counts is None:
            raise InputError("patterns: got no data; give patterns or a histogram.")
        comparison = _comparison([model], name, binning, samples, seed)
        table = frame(ChiSquareTest, comparison.chi_square_tests([measured_data({name: counts})]))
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
    model = inputs.checked_model(device, detector, hypothesis)
    check_choice("alternative", alternative, list(HYPOTHESES))
    other_device = device if alternative_device is None else alternative_device
    other = inputs.checked_model(other_device, detector, alternative, "alternative_device")
    if other.modes != model.modes:
        raise InputError(f"alternative_device: got {other.modes} outputs; use {model.modes}.")
    if alternative == hypothesis:
        # The two tables would share their random numbers, and the error assumes that they do not.
        raise InputError(f"alternative: got {alternative!r}, as is the hypothesis; use another.")
    name, binning = _statistic(model.modes, statistic, max_doubles)
    counts = _counts(model, binning, patterns, histogram)
    if (counts is None) == (events is None):
        raise InputError("events: give either data to test, or a number of events to predict for.")
    count = None if events is None else whole_number("events", events, 1, inputs.LARGEST)
    data = None if counts is None else measured_data({name: counts})
    comparison = _comparison([model, other], name, binning, samples, seed)
    table = frame(BayesTest, [next(comparison.bayes_tests(data, count))])
    return table.drop(columns=[*STUDY_COLUMNS, "held_out"]).iloc[0].rename(None)


def _comparison(
    models: Sequence[Model], name: str, statistic: Statistic, samples: float, seed: int
) -> TableComparison:
    candidates = [
        Candidate(model, tables_to_test(model, {name: statistic}, samples, seed))
        for model in models
    ]
    return TableComparison(name, candidates)


def _statistic(
    modes: int, binning: Binning, max_doubles: int | Literal["all"]
) -> tuple[str, Statistic]:
    """The statistic that the argument describes, with its name."""
    orbits = Orbits(inputs.most_doubles(max_doubles))
    if binning is None:
        raise refusal("statistic", binning, _STATISTICS)
    if not isinstance(binning, str):
        return "groups", inputs.checked_groups(binning, modes, "statistic")
    if binning == inputs.TOTAL:
        return binning, inputs.checked_groups(None, modes)
    if binning == "orbits":
        return binning, orbits
    raise refusal("statistic", binning, _STATISTICS)


def _counts(
    model: Model, statistic: Statistic, patterns: object, histogram: object
) -> Counts | None:
    if histogram is not None:
        if patterns is not None or not isinstance(statistic, Groups):
            raise InputError("histogram: it takes the place of patterns, and only for groups.")
        return histogram_counts("histogram", histogram, statistic, model.detectors)
    if patterns is not None:
        return pattern_counts(patterns, model.detectors, statistic)
    return None
