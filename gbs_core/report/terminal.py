"""The verdict that ends a run, in 80 columns."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from rich.cells import cell_len, set_cell_size

from gbs_core.io.terminal import say
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import wording
from gbs_core.report.selections import (
    closest_rivals,
    failed_controls,
    favoured,
    in_order,
    simulated,
)
from gbs_core.report.wording import Row, distinct, is_doubtful, where

_COLUMNS = 80
_MOST_DETECTORS = 8
_MOST_WARNINGS = 8


def print_verdict(summary: dict[str, Any]) -> None:
    for line in verdict_lines(summary):
        say(line)


def verdict_lines(summary: dict[str, Any]) -> Iterator[str]:
    measured = where(summary["verdicts"], data=EXPERIMENT)
    imitations, rivals = simulated(summary["verdicts"]), closest_rivals(summary["bayes"])
    yield ""
    if measured:
        yield from _measured(measured)
        yield from _ranking(where(summary["bayes"], data=EXPERIMENT))
    if imitations or (rivals and not measured):
        yield from _simulated(imitations, rivals)
    elif not measured:
        yield "Predictions only: tests need an experiment, or classical patterns."
    if swept := distinct(summary.get("sweeps", []), "parameter"):
        yield _cut(f"The report has the sweep of {wording.listing(swept)}.", _COLUMNS)
    if controls := failed_controls(summary):
        worst = max(controls, key=lambda row: row["z"])
        yield f"Control failed: the {worst['model']} model rejects its own patterns, {_z(worst)}."
    if summary.get("matrix_layout"):
        yield f"The matrix was read as {summary['matrix_layout']}."
    for warning in summary["warnings"][:_MOST_WARNINGS]:
        yield f"Warning: {warning}"
    if (more := len(summary["warnings"]) - _MOST_WARNINGS) > 0:
        yield f"The report has {wording.counted(more, 'more warning')}."


def _measured(verdicts: Sequence[Row]) -> Iterator[str]:
    yield f"Measured data ({_cut(verdicts[0]['detector'], 60)}):"
    rows = [
        [row["model"], wording.verdict_of(row), _z(row), wording.binning(row)] for row in verdicts
    ]
    yield from _aligned([["model", "verdict", "strength", "strongest test"], *rows], shrinking=3)


def _ranking(bayes: Sequence[Row]) -> Iterator[str]:
    """By the first statistic, and by exact patterns if they were asked for."""
    for index, statistic in enumerate(distinct(bayes, "statistic")):
        if index == 0 or statistic == "patterns":
            best, outcome = favoured(where(bayes, statistic=statistic)), "is undecided"
            if best is not None:
                outcome = f"favours {best['model']} over {best['alternative']}: {_cell(best)}"
            yield f"  Delta H by {_cut(statistic, 10)} {outcome}"


def _simulated(verdicts: Sequence[Row], rivals: Sequence[Row]) -> Iterator[str]:
    model = in_order(distinct([*verdicts, *rivals], "model"))[0]
    verdicts = where(verdicts, model=model)
    sources = in_order(distinct(verdicts, "data"))
    if verdicts:
        yield f"The {model} model, tested on simulated classical patterns:"
    else:
        yield f"The predicted Bayesian test, for {model} light against an imitation:"
    heading = ["detector", *(f"{source} patterns" for source in sources)]
    rows = [[*heading, "Delta H*"] if rivals else heading]
    detectors = distinct([*rivals, *verdicts], "detector")
    shown: list[Row] = []
    for detector in detectors[:_MOST_DETECTORS]:
        own = [where(verdicts, detector=detector, data=source) for source in sources]
        own += [where(rivals, detector=detector)] if rivals else []
        rows.append([detector, *(_cell(found[0]) if found else "-" for found in own)])
        shown += [row for found in own for row in found]
    yield from _aligned(rows, shrinking=0)
    if rivals:
        yield f"  * Predicted for {rivals[0]['model']} light, against {rivals[0]['alternative']}."
    if (more := len(detectors) - _MOST_DETECTORS) > 0:
        yield f"  The report has {wording.counted(more, 'more detector')}."
    if any(map(is_doubtful, shown)):
        yield "  ? doubtful: a self-check failed."


def _cell(row: Row) -> str:
    if "delta_h" in row:
        text = "unresolved" if row["delta_h"] is None else _delta_h(row["delta_h"], row["stderr"])
    else:
        text = f"rejected, {_z(row)}" if row["verdict"] == "rejected" else row["verdict"]
    return f"{text} ?" if is_doubtful(row) else text


def _delta_h(value: float, error: float) -> str:
    places = min(max(-math.floor(math.log10(error)), 0), 6) if error else 6
    return f"{value:z.{places}f} +- {error:.{places}f}"


def _z(row: Row) -> str:
    return "" if row["z"] is None else f"z = {wording.score(row['z'])}".replace(wording.MINUS, "-")


def _aligned(rows: Sequence[Sequence[str]], shrinking: int) -> Iterator[str]:
    """The column of users' names gives way if the line is too long."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    excess = sum(widths) + 2 * len(widths) - _COLUMNS
    widths[shrinking] = max(widths[shrinking] - max(excess, 0), 4)
    for row in rows:
        cells = (set_cell_size(_cut(text, w), w) for text, w in zip(row, widths, strict=True))
        yield ("  " + "  ".join(cells)).rstrip()


def _cut(text: str, width: int) -> str:
    return text if cell_len(text) <= width else set_cell_size(text, width - 2) + ".."
