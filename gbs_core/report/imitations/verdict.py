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
    judged = [score for score in summary.comparison if score.standing]
    if not judged:
        sentences = [_alone(summary, name) for name in summary.imitations]
        if where(summary.verdicts, data=EXPERIMENT):
            sentences.append("The measured data have no measure in common with them.")
        yield Finding("Imitations.", " ".join(sentences))
        return
    # Cross-entropy is no distance: shots can be likelier than the ideal device's own.
    distances = [score for score in where(judged, model=IDEAL) if score.measure != "cross-entropy"]
    if any(score.standing == "better" for score in distances):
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
    for verdict in where(summary.verdicts, data=name, model=IDEAL):
        if verdict.verdict == "rejected":
            test = wording.binning_in_words(verdict.statistic, verdict.doubles)
            outcome = (
                f"reject {IDEAL} light, most clearly on {test} (z = {wording.score(verdict.z)})"
            )
            return f"The shots of “{name}” {wording.flagged(outcome, verdict)}."
        if verdict.verdict == "consistent":
            return f"The shots of “{name}” {wording.flagged(f'pass for {IDEAL} light', verdict)}."
    return f"There are too few shots of “{name}” for a test."


def _against_experiment(summary: Summary, name: str, scores: Sequence[Score]) -> Iterator[str]:
    if not scores:
        yield f"“{name}” has no measure in common with the experiment."
    text_by_model = {
        model: _in_words(summary, where(scores, model=model))
        for model in distinct(score.model for score in scores)
    }
    if len(text_by_model) > 1 and len(set(text_by_model.values())) == 1:
        yield f"Against the device as given and as fitted, “{name}” {text_by_model[IDEAL]}."
        return
    fitted = "Against the fitted device"
    if summary.imitations[name].kind is not None:
        fitted += ", which it does not imitate"
    for model, text in text_by_model.items():
        subject = f"“{name}”" if model == IDEAL else f"{fitted}, “{name}”"
        yield f"{subject} {text}."


def _in_words(summary: Summary, scores: Sequence[Score]) -> str:
    """How one imitation compares with the experiment against one model, in words."""
    distances = [score for score in scores if score.measure != "cross-entropy"]
    better, worse = _with(distances, "better"), _with(distances, "worse")
    clauses = []
    if better and scores[0].model == IDEAL:
        clauses.append(f"is closer in {_measures(better)} ({_example(summary, better)})")
        if worse:
            clauses.append(f"is farther in {_measures(worse)}")
    else:
        if better:
            clauses.append(f"is closer in {_share(better, distances)}")
        if worse:
            clauses.append(f"is farther in {_share(worse, distances)}")
    shots = wording.counted(summary.imitations[scores[0].data].shots, "shot")
    if distances and not clauses:
        clauses.append(f"is not clearly closer or farther with its {shots}")
    for score in scores:
        if score.measure == "cross-entropy" and score.standing != "undecided":
            clauses.append(f"has a {score.standing} cross-entropy")
    return ", and ".join(clauses) or "can be compared only by cross-entropy, which is undecided"


def _with(scores: Sequence[Score], standing: Placing) -> list[Score]:
    return [score for score in scores if score.standing == standing]


def _share(some: Sequence[Score], scores: Sequence[Score]) -> str:
    return f"{len(some)} of {wording.counted(len(scores), 'measure')}"


def _measures(scores: Sequence[Score]) -> str:
    """Correlations first, since they probe the whole device."""
    ordered = sorted(scores, key=lambda score: score.measure == "distance")
    names = [f"the {measure_in_words(score)}" for score in ordered]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more measures"]
    return listing(names)


def _example(summary: Summary, scores: Sequence[Score]) -> str:
    example = min(
        scores, key=lambda score: (score.measure != "residual", score.measure == "distance")
    )
    rivals = where(
        summary.comparison, data=EXPERIMENT, model=example.model, statistic=example.statistic
    )
    other = next(rival for rival in rivals if rival.measure == example.measure)
    digits = 3 if example.measure == "slope" else 2
    value = wording.number(example.value, digits)
    if example.low == 0:
        value = f"under {wording.number(example.high, digits)}"
    label = f"{measure_in_words(example)}: " if len(scores) > 1 else ""
    return f"{label}{value}, against {wording.number(other.value, digits)}"
