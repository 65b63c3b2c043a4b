"""In words: what the device appears to be, how much of the misfit that explains, what remains."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gbs_core.infer.fit.result import notices
from gbs_core.infer.ranking import Size, misfit_sizes
from gbs_core.infer.records import FitOutcome, FittedValue, ModelVerdict, Summary
from gbs_core.model.hypotheses import fitted_name, hypothesis_of, is_fitted
from gbs_core.model.parameters import OUTPUT_SCALES, PHASES
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report.filters import by_rank, where
from gbs_core.report.wording import binning_in_words, listing, number, percent, rough, with_error

_MOST_STATISTICS = 4
# A model that misses more than this share of the data describes nothing.
_USELESS_MISFIT = 0.5


@dataclass(frozen=True)
class Improvement:
    """The misfit of one hypothesis in one statistic, before and after the fit."""

    statistic: str
    given: Size
    fitted: Size

    @property
    def explained(self) -> float | None:
        """The share of the squared misfit beyond noise that is gone. None if there was none."""
        before, after = (max(e.misfit**2 - e.noise**2, 0.0) for e in (self.given, self.fitted))
        return 1 - after / before if self.given.is_significant and before else None


@dataclass(frozen=True)
class FittedDevice:
    """The fitted model that ranks best."""

    summary: Summary
    outcome: FitOutcome
    leaders: list[ModelVerdict]
    """Its verdict, and those of the fitted models that share its rank."""

    @classmethod
    def of(cls, summary: Summary) -> "FittedDevice | None":
        fitted = [verdict for verdict in by_rank(summary) if is_fitted(verdict.model)]
        if not fitted:
            return None
        (outcome,) = (e for e in summary.fit_outcomes if fitted_name(e.model) == fitted[0].model)
        return cls(
            summary, outcome, [verdict for verdict in fitted if verdict.rank == fitted[0].rank]
        )

    @property
    def improvements(self) -> list[Improvement]:
        """The misfits before and after the fit.

        The statistic of the ranking comes first, and then those that were fitted.
        """
        given, fitted = self.outcome.model, fitted_name(self.outcome.model)
        tests = where([*self.summary.chi2, *self.summary.correlations], data=EXPERIMENT)
        tests = [test for test in tests if test.model in (given, fitted) and test.z is not None]
        improvements = [
            Improvement(statistic, sizes[given], sizes[fitted])
            for statistic, sizes in misfit_sizes(tests, self.summary.distances).items()
            if len(sizes) == 2
        ]
        ranking, targets = self.leaders[0].misfit_statistic, self.outcome.to
        return sorted(
            improvements, key=lambda e: (e.statistic != ranking, e.statistic not in targets)
        )

    @property
    def is_useless(self) -> bool:
        best = self.leaders[0]
        squared = (best.misfit or 0.0) ** 2 - (best.misfit_from_noise or 0.0) ** 2
        return best.verdict == "rejected" and squared > _USELESS_MISFIT**2

    def headline(self) -> str:
        """Empty if a model as given is closer than every fitted one."""
        if (self.leaders[0].rank or 1) > 1 or self.leaders[0].z is None:
            return ""
        names = listing([hypothesis_of(leader.model) for leader in self.leaders])
        text = f"Once fitted, {names} light describes the device best."
        if self.is_useless:
            text = "No model describes the device, even once fitted."
        elif len(self.leaders) > 1:
            text = f"Once fitted, {names} light describe the device about equally well."
        elif len(self.summary.fit_outcomes) == 1:
            text = f"The device was fitted as {names} light."
        if not self.outcome.converged:
            text += " The fit did not converge."
        if self.improvements:
            first = self.improvements[0]
            names_model = len(self.leaders) > 1 or self.is_useless
            whose = f" of {self.outcome.model} light" if names_model else ""
            text += (
                f" The fit changes the misfit{whose} in {binning_in_words(first.statistic)} from "
                f"{percent(first.given.misfit)} to {percent(first.fitted.misfit)}; noise alone "
                f"would give {percent(first.fitted.noise)}."
            )
        return text

    def description(self) -> str:
        outcome = self.outcome
        fitted_values = [value for value in self.summary.fit if value.model == outcome.model]
        values = listing([_value_in_words(value, outcome) for value in fitted_values])
        targets = listing([binning_in_words(name) for name in outcome.to])
        sentences = [f"As {outcome.model} light fitted to {targets}, it has {values}."]
        if not fitted_values:
            sentences = [f"None of the fitted parameters applies to {outcome.model} light."]
        if self.is_useless:
            sentences.append(
                "With such a large misfit these values mean little, so check the matrix first."
            )
        if self.summary.faults or (self.summary.drift and self.summary.drift.is_found):
            sentences.append("A fault or drift biases these values, so correct that first.")
        return " ".join([*sentences, *notices(outcome, fitted_values)])

    def explanation(self) -> str:
        shares = [
            f"{_share_in_words(improvement.explained)} in {binning_in_words(improvement.statistic)}"
            for improvement in self.improvements[:_MOST_STATISTICS]
            if improvement.explained is not None
        ]
        sentences = [f"Of the squared misfit beyond noise, it removes {listing(shares)}."]
        if not shares:
            sentences = ["The device as given had no significant misfit to explain."]
        return " ".join([*sentences[: len(self.improvements)], *_held_out_gain(self.outcome)])

    def remainder(self) -> str:
        if (verdict := self.leaders[0].verdict) != "rejected":
            return "No test rejects the fitted model." if verdict == "consistent" else ""
        left = [
            f"{percent(improvement.fitted.misfit)} in {binning_in_words(improvement.statistic)}"
            for improvement in self.improvements
            if improvement.fitted.is_significant
        ]
        if not left:
            return f"The fitted model fails on {binning_in_words(self.leaders[0].statistic)}."
        return f"A significant misfit is left: {listing(left[:_MOST_STATISTICS])}."


def _share_in_words(share: float) -> str:
    return "none" if share < 0.005 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _value_in_words(value: FittedValue, outcome: FitOutcome) -> str:
    name, values = value.parameter.replace("_", " "), np.array(value.value)
    if value.parameter == OUTPUT_SCALES:
        return f"a mean output scale of {with_error(outcome.mean_scale, outcome.mean_scale_stderr)}"
    error = rough(float(np.sqrt(np.mean(np.square(value.stderr)))))
    if value.parameter == PHASES:
        spread = np.sqrt(np.mean(np.angle(np.exp(1j * (values - value.given))) ** 2))
        return (
            f"source phases that are off by {rough(float(spread))} rad (rms), "
            f"where their errors alone give {error}"
        )
    if isinstance(value.stderr, list):
        return f"{name} from {number(values.min())} to {number(values.max())} (rms error {error})"
    return f"{name} {with_error(values.item(), value.stderr)}"


def _held_out_gain(outcome: FitOutcome) -> Iterator[str]:
    held = [gain for gain in outcome.gains if gain.statistic in outcome.to and gain.held_out]
    held.sort(key=lambda gain: gain.statistic != "covariances")
    steps = [gain for gain in held if gain.statistic == held[0].statistic]
    if len(steps) > 1:
        before, after = (number(gain.held_out) for gain in (steps[0], steps[-1]))
        yield (
            f"On the held-out part of {binning_in_words(steps[0].statistic)}, χ² per term goes "
            f"from {before} to {after}; noise gives about 1."
        )
