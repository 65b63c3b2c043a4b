"""The fit of a device to data in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from gbs_core.api import inputs
from gbs_core.api.comparisons import STUDY_COLUMNS
from gbs_core.api.data import (
    counts_of,
    histogram_counts,
    measured_data,
    moment_tally,
    published_moments,
    tally_patterns,
)
from gbs_core.api.display import html_page
from gbs_core.api.frames import fitted_frame, frame, misfit_frame
from gbs_core.api.prediction import tables_to_test, warn
from gbs_core.arguments import check_instance, refusal, whole_number
from gbs_core.config.groupings import is_reserved
from gbs_core.config.schema import MAX_EVENTS
from gbs_core.data.data_set import Data
from gbs_core.data.tallies import CountTally
from gbs_core.errors import InputError
from gbs_core.infer.assess import assess
from gbs_core.infer.candidates import Candidate
from gbs_core.infer.findings import Findings
from gbs_core.infer.fit.plan import FitPlan, available_targets, plan_fit
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.infer.records import ChiSquareTest, CorrelationTest, Fault, FitGain, Witness
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.model import Model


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
        The detector, with any fitted values, such as its dark counts.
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
    faults : pandas.DataFrame
        Outputs that appear dead, weak, noisy, swapped or affected by crosstalk. Correct these
        before you trust the values, since a fit absorbs a wrong rate.
    misfit : pandas.DataFrame
        For the device as given and as fitted, if its moments are rejected: the outputs, pairs and
        sources with the largest `share` of the misfit, and whether each `stands_out`.
    drift : dict or None
        The test of whether the device changed while it ran, as in summary.json. It needs shots.
    witnesses : pandas.DataFrame
        For photon counters, the least variance found over that of shot noise.
    hints : list of str
        Likely mistakes in the data. Any keys that they name are those of a study; see `run_study`.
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
    faults: pd.DataFrame = field(default_factory=pd.DataFrame)
    misfit: pd.DataFrame = field(default_factory=pd.DataFrame)
    drift: dict[str, Any] | None = None
    witnesses: pd.DataFrame = field(default_factory=pd.DataFrame)
    hints: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return "\n".join([self._headline, self.parameters.to_string(max_rows=60), *self._remarks])

    def _repr_html_(self) -> str:
        return html_page(self._headline, [("", note) for note in self._remarks], self.parameters)

    @property
    def _remarks(self) -> list[str]:
        remarks = [*self.notes, *self.hints]
        for fault in self.faults.itertuples():
            outputs = " and ".join(str(output) for output in fault.outputs)
            remarks.append(f"Likely fault at output {outputs}: {fault.kind}. See .faults.")
        if self.drift is not None and self.drift["is_found"]:
            remarks.append("The device changed while it ran. See .drift.")
        return remarks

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
    mode_means: ArrayLike | None = None,
    pair_means: ArrayLike | None = None,
    triple_means: ArrayLike | None = None,
    shots: float | None = None,
) -> DeviceFit:
    """Fit the parameters of a device to its data, test the fitted model, and look for faults.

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
        and `squeezing` (one per source), and those of extensions. By default, what the data can
        determine.
    to : list of str, optional
        Any of `means`, `covariances` and the names of groupings. By default the first two;
        without covariances, the coarsest grouping.
    hypothesis : str
        What the sources emit. Parameters that do not affect this light are left out.
    samples : int
        Phase-space samples for testing the groupings. The fit itself samples nothing.
    seed : int
        Chooses the held-out data and the triples, as a study's seed does.
    triples : int
        The number of random triples of outputs whose cumulants are tested.
    mode_means : array_like, optional
        Instead of `patterns`: the mean clicks per shot of each output.
    pair_means : array_like, optional
        With `mode_means`: the mean product of the clicks in each pair of outputs, as a matrix or
        as its entries i < j row by row.
    triple_means : array_like, optional
        With `pair_means`: the same for all triples i < j < l, in lexicographic order.
    shots : int, optional
        The number of measured shots. If it is given, histograms may hold frequencies.
        `mode_means` needs it, and by default uses the total of the largest histogram.

    Returns
    -------
    DeviceFit
        The fitted values with their errors, the fitted device, its tests and the diagnosis.

    Warns
    -----
    SelfCheckWarning
        If the fit did not converge, or a self-check of a table fails.

    Notes
    -----
    Scales multiply amplitudes, so a scale of 0.9 transmits 81% of the light. Errors are one
    standard deviation. If the fitted model is still rejected, they are widened and are no longer
    confidence intervals. The numbers are those of a study with this one hypothesis, the same
    groupings and `orbits: false`.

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
    model = inputs.checked_model(device, detector, hypothesis)
    whole_number("samples", samples, 1, inputs.LARGEST)
    triples, seed = inputs.checked_triple_count(triples), inputs.checked_seed(seed)
    count = None if shots is None else whole_number("shots", shots, 1, MAX_EVENTS)
    averages = {"mode_means": mode_means, "pair_means": pair_means, "triple_means": triple_means}
    groupings = _groupings(groups, model.modes)
    data = _data(model, groupings, patterns, histograms, averages, count, triples, seed)
    plan = _plan(model, data, groupings, _names("parameters", parameters), _names("to", to))
    label = f"Fitting {hypothesis} light"
    # One thread, since the order of sums must not depend on the cores.
    with threadpool_limits(1), progress(label, 1.0, in_library=True) as advance:
        fit = fit_hypothesis(Problem(model, data, plan, seed), hypothesis, advance)

    fitted = model.as_fitted(fit.arrays)
    tables = tables_to_test(fitted, {name: groupings[name] for name in data.tables}, samples, seed)
    # A fit would absorb a wrong rate, so faults are sought against the device as given.
    findings = assess([Candidate(model), Candidate(fitted, tables, fit)], [data])
    if not fit.outcome.converged:
        warn(findings.fit_outcomes[0].notes[:1])
    return _device_fit(fitted, findings)


def _device_fit(fitted: Model, findings: Findings) -> DeviceFit:
    (outcome,) = findings.fit_outcomes
    (verdict,) = (verdict for verdict in findings.verdicts if verdict.model == fitted.name)
    correlations = [test for test in findings.correlations if test.model == fitted.name]
    return DeviceFit(
        hypothesis=fitted.hypothesis,
        device=fitted.setup.as_device(),
        detector=fitted.detectors.detector,
        parameters=fitted_frame(findings.fit).drop(columns="model"),
        verdict=verdict.verdict,
        chi2=frame(ChiSquareTest, findings.chi2).drop(columns=STUDY_COLUMNS),
        correlations=frame(CorrelationTest, correlations).drop(columns=STUDY_COLUMNS),
        gains=frame(FitGain, outcome.gains),
        notes=list(outcome.notes),
        faults=frame(Fault, findings.faults),
        misfit=misfit_frame(findings.misfit_locations),
        drift=None if findings.drift is None else findings.drift.model_dump(),
        witnesses=frame(Witness, findings.witnesses),
        hints=findings.hints,
    )


def _names(key: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not (names and all(isinstance(name, str) for name in names)):
        raise refusal(key, given, "give a list of one or more names")
    return names


def _groupings(groups: Any, modes: int) -> dict[str, Groups]:
    """The groupings in the order of their names, as in a study."""
    groups = {} if groups is None else groups
    check_instance("groups", groups, Mapping, 'give them by name, as in {"ends": [[0], [5]]}')
    for name in groups:
        if not isinstance(name, str) or is_reserved(name):
            raise refusal("groups", name, "this cannot name a grouping, so choose another name")
    named = {inputs.TOTAL: None} | dict(groups)
    return {
        name: inputs.checked_groups(named[name], modes, f"groups.{name}") for name in sorted(named)
    }


def _data(
    model: Model,
    groupings: Mapping[str, Groups],
    patterns: object,
    histograms: Any,
    averages: Mapping[str, object],
    shots: int | None,
    triples: int,
    seed: int,
) -> Data:
    histograms = {} if histograms is None else histograms
    check_instance("histograms", histograms, Mapping, 'give them by name, as in {"total": counts}')
    tables, moments = {}, None
    for name, histogram in histograms.items():
        if name not in groupings:
            raise InputError(f"histograms: there is no grouping {name!r}; define it in groups.")
        key = f"histograms.{name}"
        tables[name] = histogram_counts(key, histogram, groupings[name], model.detectors, shots)

    averages = {key: values for key, values in averages.items() if values is not None}
    if patterns is not None:
        if averages:
            raise InputError(
                f"{next(iter(averages))}: the moments are taken from the patterns; give only one "
                "of the two."
            )
        sums = moment_tally(model.modes, triples, seed)
        counts = {name: CountTally(groupings[name]) for name in groupings if name not in tables}
        tally_patterns(patterns, model.detectors, [sums, *counts.values()])
        tables |= {name: counts_of(tally) for name, tally in counts.items()}
        moments = sums.moments()
        if shots not in (None, moments.shots) and not histograms:
            raise InputError(
                f"shots: got {shots:,}, but patterns has {moments.shots:,}; leave it out."
            )
    elif averages:
        shots = shots or max((table.shots for table in tables.values()), default=0)
        moments = published_moments(averages, model.detectors, shots, triples, seed)
    elif not tables:
        raise InputError("patterns: got no data; give patterns, histograms or mode_means.")
    return measured_data(dict(sorted(tables.items())), moments, list(histograms))


def _plan(
    model: Model,
    data: Data,
    groupings: Mapping[str, Groups],
    parameters: list[str] | None,
    to: list[str] | None,
) -> FitPlan:
    moments = data.moments
    available = available_targets(
        {name: groupings[name] for name in data.tables},
        has_means=moments is not None,
        has_pairs=moments is not None and len(moments.covariances) > 0,
        has_batches=moments is not None and bool(moments.batches),
    )
    return plan_fit(available, model.modes, model.setup.source_count, parameters, to)
