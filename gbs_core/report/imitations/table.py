"""The table that sets the experiment beside every imitation."""

import math
from collections.abc import Iterator, Sequence

from gbs_core.infer.records import Score
from gbs_core.report import symbols, wording
from gbs_core.report.filters import doubtful
from gbs_core.report.imitations.rows import data_names, measure_in_words, score_rows
from gbs_core.report.result_tables import DOUBTFUL
from gbs_core.report.results import Results
from gbs_core.report.tables import Cell, ReportTable, footnote, words

_CAPTION = (
    "A distance is the total variation distance from the model, and a residual is the rms of "
    "measured minus predicted values. Both are corrected for noise, and are 0 for a perfect "
    "match; a slope is then 1. In brackets are 99.9% bounds on what infinitely many shots would "
    "give. An imitation is better or worse than the experiment only if their bounds do not "
    "overlap."
)
_SEEN = "The fit used these measured data, which favours the experiment."
_CROSS_ENTROPY = (
    "The mean of \N{MINUS SIGN}ln P(pattern) over shots that experiment.exact keeps, "
    "reweighted to the same distribution of total clicks. Lower is better, but it is not a "
    "distance: a sampler that prefers likely patterns scores better than the ideal device."
)


def comparison_tables(results: Results) -> Iterator[ReportTable]:
    summary, names = results.summary, data_names(results.summary)
    rows = [_row(scores, names) for scores in score_rows(summary)]
    sets = [
        f"{name} has {wording.counted(imitation.shots, 'shot')} ({imitation.kind or 'from files'})"
        for name, imitation in summary.imitations.items()
    ]
    caption = f"{_CAPTION} Of the imitations, {wording.listing(sets)}."
    if not any(score.measure == "cross-entropy" for score in summary.comparison):
        caption += " Cross-entropy needs experiment.exact, and enough shots with few clicks."
    yield ReportTable("comparison", "Against the ideal model", caption, rows)


def _row(scores: Sequence[Score], names: Sequence[str]) -> list[Cell]:
    first, by_name = scores[0], {score.data: score for score in scores}
    measure = {"measure": first.measure, "statistic": first.statistic}
    row = [*words(model=first.model), Cell("Measure", measure_in_words(first), measure)]
    for name in names:
        score = by_name.get(name)
        keys = ("value", "low", "high", "shots", "standing")
        values = {f"{key}_{name}": getattr(score, key, None) for key in keys}
        row.append(Cell(name, _text(score), values))
    notes = []
    if first.measure == "cross-entropy":
        notes.append(_CROSS_ENTROPY)
    if doubtful(scores):
        notes.append(DOUBTFUL)
    if any(score.held_out is False for score in scores):
        notes.append(_SEEN)
    return [*row, footnote(" ".join(notes + [score.note for score in scores if score.note]))]


def _text(score: Score | None) -> str:
    if score is None or score.value is None or score.low is None or score.high is None:
        return wording.MISSING
    mark = f", {score.standing}" if score.standing in ("better", "worse") else ""
    if score.low == 0:
        return f"under {wording.rough(score.high)}{mark}"
    # Down to the second digit of the bounds' width, with one power of ten for all three.
    exponent = math.floor(math.log10(max(abs(score.low), abs(score.high))))
    if exponent >= -3 or score.measure == "slope":
        exponent = 0
    value, low, high = (
        unscaled / 10.0**exponent for unscaled in (score.value, score.low, score.high)
    )
    places = min(max(1 - math.floor(math.log10(max(high - low, 1e-9))), 0), 6)
    text = f"{value:z.{places}f} [{low:z.{places}f}, {high:z.{places}f}]".replace(
        "-", symbols.MINUS
    )
    if exponent:
        text += f" {symbols.TIMES}{symbols.power_of_ten(exponent)}"
    return text + mark
