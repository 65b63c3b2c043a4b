"""Says whether a classical imitation is closer to the ideal device than the experiment is."""

from collections.abc import Iterator, Sequence

from gbs_core.infer.records import Placing, Score, Summary
from gbs_core.model.registry import EXPERIMENT
from gbs_core.predict.shots.imitations import IDEAL
from gbs_core.report import wording
from gbs_core.report.filters import distinct, where
from gbs_core.report.imitations.rows import measure_in_words
from gbs_core.report.wording import Finding, listing

_MOST_NAMED = 4


def imitation_findings(summary: Summary) -> Iterator[Finding]:
    if not summary.imitations:
        return
    judged = [each for each in summary.comparison if each.standing]
    if not judged:
        sentences = [_alone(summary, name) for name in summary.imitations]
        if where(summary.verdicts, data=EXPERIMENT):
            sentences.append("The measured data have no measure in common with them.")
        yield Finding("Imitations.", " ".join(sentences))
        return
    # Cross-entropy is no distance: shots can be likelier than the ideal device's own.
    distances = [each for each in where(judged, model=IDEAL) if each.measure != "cross-entropy"]
    if any(each.standing == "better" for each in distances):
        lead = "A classical imitation is closer to the ideal device than the experiment is."
    elif distances:
        lead = "No imitation is shown to be closer to the ideal device than the experiment is."
    else:
        lead = "Imitations."
    sentences = []
    for name in summary.imitations:
        sentences += _against_experiment(summary, name, where(judged, data=name))
    yield Finding(lead, " ".join(sentences))


def _alone(summary: Summary, name: str) -> str:
    for each in where(summary.verdicts, data=name, model=IDEAL):
        if each.verdict == "rejected":
            test = wording.binning_in_words(each.statistic, each.doubles)
            outcome = f"reject {IDEAL} light, most clearly on {test} (z = {wording.score(each.z)})"
            return f"The shots of “{name}” {wording.flagged(outcome, each)}."
        if each.verdict == "consistent":
            return f"The shots of “{name}” {wording.flagged(f'pass for {IDEAL} light', each)}."
    return f"There are too few shots of “{name}” for a test."


def _against_experiment(summary: Summary, name: str, scores: Sequence[Score]) -> Iterator[str]:
    if not scores:
        yield f"“{name}” has no measure in common with the experiment."
    found = {
        model: _in_words(summary, where(scores, model=model))
        for model in distinct(each.model for each in scores)
    }
    if len(found) > 1 and len(set(found.values())) == 1:
        yield f"Against the device as given and as fitted, “{name}” {found[IDEAL]}."
        return
    is_drawn = summary.imitations[name].kind is not None
    fitted = "Against the fitted device" + ", which it does not imitate" * is_drawn
    for model, text in found.items():
        subject = f"“{name}”" if model == IDEAL else f"{fitted}, “{name}”"
        yield f"{subject} {text}."


def _in_words(summary: Summary, scores: Sequence[Score]) -> str:
    """Of one imitation against one model."""
    distances = [each for each in scores if each.measure != "cross-entropy"]
    better, worse = _with(distances, "better"), _with(distances, "worse")
    clauses = []
    if better and scores[0].model == IDEAL:
        clauses.append(f"is closer in {_measures(better)} ({_example(summary, better)})")
        clauses += [f"is farther in {_measures(worse)}"] if worse else []
    else:
        clauses += [f"is closer in {_share(better, distances)}"] * bool(better)
        clauses += [f"is farther in {_share(worse, distances)}"] * bool(worse)
    shots = wording.counted(summary.imitations[scores[0].data].shots, "shot")
    if distances and not clauses:
        clauses.append(f"is not clearly closer or farther with its {shots}")
    for each in scores:
        if each.measure == "cross-entropy" and each.standing != "undecided":
            clauses.append(f"has a {each.standing} cross-entropy")
    return ", and ".join(clauses) or "can be compared only by cross-entropy, which is undecided"


def _with(scores: Sequence[Score], standing: Placing) -> list[Score]:
    return [each for each in scores if each.standing == standing]


def _share(some: Sequence[Score], scores: Sequence[Score]) -> str:
    return f"{len(some)} of {wording.counted(len(scores), 'measure')}"


def _measures(scores: Sequence[Score]) -> str:
    """Correlations first, since they probe the whole device."""
    ordered = sorted(scores, key=lambda each: each.measure == "distance")
    names = [f"the {measure_in_words(each)}" for each in ordered]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more measures"]
    return listing(names)


def _example(summary: Summary, scores: Sequence[Score]) -> str:
    own = min(scores, key=lambda each: (each.measure != "residual", each.measure == "distance"))
    rivals = where(summary.comparison, data=EXPERIMENT, model=own.model, statistic=own.statistic)
    other = next(each for each in rivals if each.measure == own.measure)
    digits = 3 if own.measure == "slope" else 2
    value = wording.number(own.value, digits)
    if own.low == 0:
        value = f"under {wording.number(own.high, digits)}"
    label = f"{measure_in_words(own)}: " * (len(scores) > 1)
    return f"{label}{value}, against {wording.number(other.value, digits)}"
