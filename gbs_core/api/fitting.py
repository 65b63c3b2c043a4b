"""The fit of a device to data in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from gbs_core.api import inputs
from gbs_core.api.comparisons import STUDY_COLUMNS, Binned, compared, correlation_records
from gbs_core.api.display import html_page
from gbs_core.api.frames import fitted_frame, frame
from gbs_core.api.moments import moments_of
from gbs_core.api.prediction import warn
from gbs_core.arguments import check_instance, refusal, whole_number
from gbs_core.config.groupings import RESERVED_NAMES
from gbs_core.errors import InputError
from gbs_core.infer.fit.fitted_tests import allowing_for_fit, concluded, marked, with_fits
from gbs_core.infer.fit.plan import coarsest_first, plan_fit
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.infer.records import ChiSquareTest, CorrelationTest, FitGain
from gbs_core.infer.tests.moments import compare_measured
from gbs_core.infer.verdicts import verdicts
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import fitted_name
from gbs_core.model.parameters import Family, LossyState, Values, scaled
from gbs_core.model.tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class DeviceFit:
    """What `fit_device` returns. Printing it shows the values, the verdict and the notes.

    Attributes
    ----------
    hypothesis : str
        The hypothesis that was fitted. Pass it on wherever you use `device`.
    device : Device or GaussianState
        The device with the fitted values.
    detector : Detector
        The detector, with its fitted dark counts if those were a parameter.
    parameters : pandas.DataFrame
        `value`, `stderr`, `given`, `at_bound` and `undetermined` of each fitted number. `entry`
        is the source or output, for a parameter that has one value for each.
    verdict : str
        Of the fitted model, over all its tests: `consistent`, `rejected` or `not enough data`.
    chi2 : pandas.DataFrame
        The tests of the groupings, with p-values that allow for the fit.
    correlations : pandas.DataFrame
        The same for the means, covariances and cumulants.
    gains : pandas.DataFrame
        Chi-square per term on fitted and on held-out data, as each parameter is added.
    notes : list of str
        What must be said when the values are quoted.
    """

    hypothesis: str
    device: Device | GaussianState
    detector: Detector
    parameters: pd.DataFrame
    verdict: str
    chi2: pd.DataFrame
    correlations: pd.DataFrame
    gains: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join([self._headline, self.parameters.to_string(max_rows=60), *self.notes])

    def _repr_html_(self) -> str:
        return html_page(self._headline, [("", note) for note in self.notes], self.parameters)

    @property
    def _headline(self) -> str:
        return f"Fitted as {self.hypothesis} light. Verdict on the fitted model: {self.verdict}."


def fit_device(
    device: Device | GaussianState,
    detector: Detector,
    patterns: ArrayLike | None = None,
    *,
    histograms: Mapping[str, ArrayLike] | None = None,
    groups: Mapping[str, Sequence[Sequence[int]]] | None = None,
    parameters: Sequence[str] | None = None,
    to: Sequence[str] | None = None,
    hypothesis: str = "squeezed",
    samples: float = 1_000_000,
    seed: int = 0,
    triples: int = 1000,
) -> DeviceFit:
    """Fit the parameters of a device to its data, and test the fitted model.

    Parameters
    ----------
    device : Device or GaussianState
        The device as calibrated, where the fit starts. For a state, only the scales and
        `dark_counts` can be fitted.
    detector : Detector
        The detector that took the data.
    patterns : array_like, optional
        Clicks, shots by outputs: 1,000 shots or more, not selected by click number.
    histograms : dict of array_like, optional
        Numbers of shots by name of grouping, as in `chi_square`. Each takes the place of that
        grouping's counts from `patterns`.
    groups : dict of list of list of int, optional
        Groupings by name, each up to four lists of outputs. `total` is always defined.
    parameters : list of str, optional
        Any of `transmission_scale`, `thermalization`, `indistinguishability`, `purity` and
        `dark_counts` (one number each), `output_scales` (one per output), and `squeezing_phase`
        and `squeezing` (one per source). By default, what the data can determine.
    to : list of str, optional
        Any of `means`, `covariances` and the names of groupings. By default the first two;
        without shots, the coarsest grouping.
    hypothesis : str
        What the sources emit. Parameters that do not affect this light are left out.
    samples : int
        Phase-space samples for testing the groupings. The fit itself samples nothing.
    seed : int
        Chooses the held-out data and the triples, as a study's seed does.
    triples : int
        The number of random triples of outputs whose cumulants are tested.

    Returns
    -------
    DeviceFit
        The fitted values with their errors, the fitted device, and its tests.

    Warns
    -----
    SelfCheckWarning
        If the fit did not converge, or a self-check of a table fails.

    Notes
    -----
    Scales multiply amplitudes, so a scale of 0.9 transmits 81% of the light. Errors are one
    standard deviation. If the fitted model is still rejected, they are widened and are no longer
    confidence intervals. The numbers are those of a study with the same groupings and
    `orbits: false`.

    Examples
    --------
    >>> from gbs_core import PNR, Device, fit_device, sample_patterns
    >>> design = Device.haar(6, 3, squeezing=0.8)
    >>> built = Device.haar(6, 3, squeezing=0.8, transmission_scale=0.8)
    >>> patterns = sample_patterns(built, PNR(), 50_000, source="thermal")
    >>> fit = fit_device(
    ...     design, PNR(), patterns, parameters=["transmission_scale"], hypothesis="thermal"
    ... )
    >>> round(fit.parameters.value.item(), 2), fit.verdict
    (0.8, 'consistent')
    """
    inputs.check_setup(device, detector)
    inputs.light_under(device, hypothesis)
    whole_number("samples", samples, 1, inputs.LARGEST)
    inputs.checked_triple_count(triples)
    modes, seed, moments = device.modes, inputs.checked_seed(seed), None
    shots = None if patterns is None else inputs.shot_array("patterns", patterns)
    groupings = _groupings(groups, modes)
    tables = _tables(shots, histograms, groupings, modes, detector)
    if shots is not None:
        moments = moments_of(shots, modes, detector, triples, seed)
    elif not tables:
        raise InputError("patterns: got no data; give patterns or histograms.")
    available = [*["means", "covariances"][: min(modes, 2) * bool(moments)], *tables]
    sources = len(device.squeezing) if isinstance(device, Device) else 0
    plan = plan_fit(available, modes, sources, _names("parameters", parameters), _names("to", to))
    given = device if isinstance(device, Device) else LossyState(device.light, *np.ones((2, modes)))
    tested = {name: groupings[name] for name in sorted(tables)}
    problem = Problem(given, detector, plan, moments, tables, tested, seed)
    label = f"Fitting {hypothesis} light"
    # One thread, since the order of sums must not depend on the cores.
    with threadpool_limits(1), progress(label, 1.0, in_library=True) as advance:
        fit = fit_hypothesis(problem, hypothesis, advance)

    family, model = problem.family(hypothesis), fitted_name(hypothesis)
    device, detector = _fitted_device(family, fit.arrays), family.detector(fit.arrays)
    chi2: list[ChiSquareTest] = []
    for name in tested:
        comparison = compared(Binned(name, *tables[name]), detector, {model: device}, samples, seed)
        chi2 += with_fits(comparison, {model: fit}).chi_square_tests()
    found = (
        compare_measured(inputs.light_under(device, hypothesis), detector, moments)
        if moments
        else []
    )
    correlations = correlation_records([allowing_for_fit(test, fit) for test in found], model)
    saw = partial(plan.saw, statistics=tested, modes=modes)
    chi2, correlations = marked(chi2, saw), marked(correlations, saw)
    tests: list[ChiSquareTest | CorrelationTest] = [*chi2, *correlations]
    fit = concluded(fit, judged := verdicts(tests), tests)
    warn([] if fit.outcome.converged else fit.outcome.notes[:1])
    return DeviceFit(
        hypothesis,
        device,
        detector,
        fitted_frame(fit.values).drop(columns="model"),
        judged[0].verdict,
        frame(ChiSquareTest, chi2).drop(columns=STUDY_COLUMNS),
        frame(CorrelationTest, correlations).drop(columns=STUDY_COLUMNS),
        frame(FitGain, fit.outcome.gains),
        list(fit.outcome.notes),
    )


def _names(key: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not (names and all(isinstance(name, str) for name in names)):
        raise refusal(key, given, "give a list of one or more names")
    return names


def _groupings(groups: Any, modes: int) -> dict[str, Groups]:
    groups = {} if groups is None else groups
    check_instance("groups", groups, Mapping, 'give them by name, as in {"ends": [[0], [5]]}')
    for name in groups:
        if not isinstance(name, str) or name.casefold() in RESERVED_NAMES:
            raise refusal("groups", name, "this cannot name a grouping, so choose another name")
    named = sorted(({inputs.TOTAL: None} | dict(groups)).items())
    return coarsest_first({n: inputs.checked_groups(e, modes, f"groups.{n}") for n, e in named})


def _tables(
    shots: object, histograms: Any, groupings: Mapping[str, Groups], modes: int, detector: Detector
) -> dict[str, tuple[Groups, Table]]:
    histograms = {} if histograms is None else histograms
    check_instance("histograms", histograms, Mapping, 'give them by name, as in {"total": counts}')
    for name in histograms.keys() - groupings.keys():
        raise InputError(f"histograms: there is no grouping {name!r}; define it in groups.")
    tables = {}
    for name, each in groupings.items():
        if name in histograms:
            key = f"histograms.{name}"
            tables[name] = (
                each,
                inputs.histogram_table(key, histograms[name], each, modes, detector),
            )
        elif shots is not None:
            tables[name] = each, inputs.counted(each, inputs.shot_blocks(shots, modes, detector))
    return tables


def _fitted_device(family: Family, values: Values) -> Device | GaussianState:
    if isinstance(family.device, LossyState):
        return GaussianState.from_light(scaled(family.device.state, family.scales(values)))
    changes: dict[str, Any] = family.source_values(values)
    return replace(family.device, **changes, transmission_scale=family.scales(values))
