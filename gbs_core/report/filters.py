"""Picks the records of summary.json that a table, figure or sentence shows."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from gbs_core.infer.records import BayesTest, ModelVerdict, Outcome, Significance, Summary
from gbs_core.infer.significance import Verdict
from gbs_core.infer.verdicts import best_imitation
from gbs_core.model.registry import EXPERIMENT

_Item = TypeVar("_Item")
_Test = TypeVar("_Test", bound=Outcome)
_Judged = TypeVar("_Judged", bound=Significance)


def distinct(items: Iterable[_Item]) -> list[_Item]:
    return list(dict.fromkeys(items))


def where(
    tests: Iterable[_Test],
    *,
    detector: str = "",
    model: str = "",
    data: str = "",
    statistic: str = "",
) -> list[_Test]:
    """The tests that have every name given."""
    tests = (t for t in tests if detector in ("", t.detector) and model in ("", t.model))
    return [t for t in tests if data in ("", t.data) and statistic in ("", t.statistic)]


def with_verdict(tests: Iterable[_Judged], verdict: Verdict) -> list[_Judged]:
    return [test for test in tests if test.verdict == verdict]


def simulated(summary: Summary, tests: Iterable[_Test]) -> list[_Test]:
    """The tests on the patterns of classical hypotheses."""
    return [test for test in tests if test.data in summary.hypotheses]


def of_imitations(summary: Summary, tests: Iterable[_Test]) -> list[_Test]:
    return [test for test in tests if test.data in summary.imitations]


def doubtful(tests: Iterable[_Test]) -> list[_Test]:
    return [test for test in tests if not test.checks_passed]


def strongest(tests: Iterable[_Judged]) -> _Judged:
    return max(tests, key=lambda test: test.z or 0.0)


def in_order(summary: Summary, hypotheses: Iterable[str]) -> list[str]:
    return sorted(set(hypotheses), key=summary.hypotheses.index)


def by_rank(summary: Summary) -> list[ModelVerdict]:
    """The verdicts on the measured data, closest model first; if unranked, as in the study."""
    measured = where(summary.verdicts, data=EXPERIMENT)
    return sorted(
        measured, key=lambda verdict: (0, verdict.rank, verdict.misfit) if verdict.rank else (1,)
    )


def one_way(summary: Summary, bayes: Iterable[BayesTest]) -> list[BayesTest]:
    """The tests without their mirror images, in which model and alternative are exchanged."""
    rank = summary.hypotheses.index
    return [test for test in bayes if rank(test.model) < rank(test.alternative)]


def failed_controls(summary: Summary) -> list[Significance]:
    """Classical models that reject their own patterns."""
    return [
        verdict
        for verdict in with_verdict(summary.verdicts, "rejected")
        if verdict.data == verdict.model
    ]


def favoured(bayes: Sequence[BayesTest]) -> BayesTest | None:
    """Among one statistic's tests, the one between the model that beats all and the runner-up."""
    for model in distinct(test.model for test in bayes):
        model_tests = where(bayes, model=model)
        if all(test.events_for_confidence and (test.delta_h or 0.0) > 0 for test in model_tests):
            return min(model_tests, key=lambda test: test.delta_h or 0.0)
    return None


def closest_rivals(summary: Summary, bayes: Iterable[BayesTest]) -> list[BayesTest]:
    """For each detector, the predicted Delta H of the first hypothesis against its best imitation.

    Orbits are used where there are any.
    """
    tests = [test for test in one_way(summary, bayes) if test.data == test.model]
    if not tests:
        return []
    first, *others = in_order(summary, (name for t in tests for name in (t.model, t.alternative)))
    tests = [t for t in where(tests, model=first) if t.alternative == best_imitation(others)]
    return [test for test in tests if test.statistic == tests[0].statistic]
