"""The verdict that ends a run, in 80 columns."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len, set_cell_size

from gbs_core.infer.candidates import PATTERNS
from gbs_core.infer.records import BayesTest, ModelVerdict, Significance, Summary
from gbs_core.io.terminal import say
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import filters, symbols, wording
from gbs_core.report.diagnosis.fitted_device import FittedDevice
from gbs_core.report.diagnosis.overview import overview
from gbs_core.report.filters import distinct, doubtful, in_order, simulated, where
from gbs_core.report.imitations.verdict import imitation_findings

_COLUMNS = 80
_MOST_DETECTORS = 8
_MOST_WARNINGS = 8
_ASCII = str.maketrans({symbols.MINUS: "-", "±": "+-", "χ": "chi", "²": "2", "“": '"', "”": '"'})


def print_verdict(path: Path) -> None:
    for line in verdict_lines(Summary.model_validate_json(path.read_bytes())):
        say(line)


def verdict_lines(summary: Summary) -> Iterator[str]:
    measured = filters.by_rank(summary)
    imitations, rivals = (
        simulated(summary, summary.verdicts),
        filters.closest_rivals(summary, summary.bayes),
    )
    yield ""
    if measured:
        if (device := FittedDevice.of(summary)) and (headline := device.headline()):
            yield from textwrap.wrap(headline.translate(_ASCII), _COLUMNS)
        yield from _measured(measured)
        yield from _ranking(where(summary.bayes, data=EXPERIMENT))
        for finding in overview(summary):
            yield from _wrapped(f"{finding.lead} {finding.text}")
    elif summary.imitations:
        for finding in imitation_findings(summary):
            yield from _wrapped(f"{finding.lead} {finding.text}")
    if imitations or (rivals and not measured):
        yield from _simulated(summary, imitations, rivals)
    elif not (measured or summary.imitations):
        yield "Predictions only: tests need an experiment, or classical patterns."
    if swept := distinct(point.parameter for point in summary.sweeps):
        yield _cut(f"The report has the sweep of {wording.listing(swept)}.", _COLUMNS)
    if controls := filters.failed_controls(summary):
        worst = filters.strongest(controls)
        yield f"Control failed: the {worst.model} model rejects its own patterns, {_z(worst)}."
    if summary.matrix_layout:
        yield f"The matrix was read as {summary.matrix_layout}."
    for warning in summary.warnings[:_MOST_WARNINGS]:
        yield f"Warning: {warning}"
    if (more := len(summary.warnings) - _MOST_WARNINGS) > 0:
        yield f"The report has {wording.counted(more, 'more warning')}."


def _measured(verdicts: Sequence[ModelVerdict]) -> Iterator[str]:
    order = ", closest model first" if verdicts[0].rank else ""
    yield f"Measured data ({_cut(verdicts[0].detector, 40)}){order}:"
    sized = next((verdict for verdict in verdicts if verdict.misfit is not None), None)
    rows = [["misfit", "model", "verdict", "significance", "strongest test"]]
    for model_verdict in verdicts:
        misfit = "" if model_verdict.misfit is None else wording.percent(model_verdict.misfit)
        verdict = wording.flagged(model_verdict.verdict, model_verdict)
        rows.append(
            [
                misfit.rjust(6),
                model_verdict.model,
                verdict,
                _z(model_verdict),
                wording.binning(model_verdict),
            ]
        )
    if not sized:
        rows = [row[1:] for row in rows]  # No model has a misfit, so that column goes.
    yield from _aligned(rows, shrinking=-1)
    if sized:
        statistic = wording.binning_in_words(sized.misfit_statistic)
        noise = wording.percent(sized.misfit_from_noise)
        text = f"The misfit is measured in {statistic}; noise alone would give {noise}."
        if len(verdicts) > 1 and not sized.rank:
            text += " It does not tell the models apart."
        yield from _wrapped(text, "  ")


def _wrapped(text: str, indent: str = "") -> list[str]:
    options: dict[str, Any] = {"initial_indent": indent, "subsequent_indent": "  "}
    text = wording.unbroken(text).translate(_ASCII)
    lines = textwrap.wrap(text, _COLUMNS, break_on_hyphens=False, **options)
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]


def _ranking(bayes: Sequence[BayesTest]) -> Iterator[str]:
    """Lines on which model Delta H favours: by the first statistic, and by any exact patterns."""
    for index, statistic in enumerate(distinct(test.statistic for test in bayes)):
        if index == 0 or statistic == PATTERNS:
            best, outcome = filters.favoured(where(bayes, statistic=statistic)), "is undecided"
            if best is not None:
                outcome = f"favours {best.model} over {best.alternative}: {_cell(best)}"
            yield f"  Delta H by {_cut(statistic, 10)} {outcome}"


def _simulated(
    summary: Summary, verdicts: Sequence[ModelVerdict], rivals: Sequence[BayesTest]
) -> Iterator[str]:
    model = in_order(summary, (test.model for test in (*verdicts, *rivals)))[0]
    verdicts = where(verdicts, model=model)
    sources = in_order(summary, (verdict.data for verdict in verdicts))
    if verdicts:
        yield f"The {model} model, tested on simulated classical patterns:"
    else:
        yield f"The predicted Bayesian test, for {model} light against an imitation:"
    heading = ["detector", *(f"{source} patterns" for source in sources)]
    rows = [[*heading, "Delta H*"] if rivals else heading]
    detectors = distinct(test.detector for test in (*rivals, *verdicts))
    columns: list[Sequence[ModelVerdict | BayesTest]] = [where(verdicts, data=s) for s in sources]
    columns += [rivals] if rivals else []
    for detector in detectors[:_MOST_DETECTORS]:
        tests_by_column = [where(column, detector=detector) for column in columns]
        rows.append([detector, *(_cell(tests[0]) if tests else "-" for tests in tests_by_column)])
    yield from _aligned(rows, shrinking=0)
    if rivals:
        yield f"  * Predicted for {rivals[0].model} light, against {rivals[0].alternative}."
    if (more := len(detectors) - _MOST_DETECTORS) > 0:
        yield f"  The report has {wording.counted(more, 'more detector')}."
    if any(test.detector in detectors[:_MOST_DETECTORS] for test in doubtful([*verdicts, *rivals])):
        yield "  ? doubtful: a self-check failed."


def _cell(test: ModelVerdict | BayesTest) -> str:
    if isinstance(test, BayesTest):
        text = "unresolved" if test.delta_h is None else _delta_h(test.delta_h, test.stderr or 0.0)
    else:
        text = f"rejected, {_z(test)}" if test.verdict == "rejected" else test.verdict
    return text if test.checks_passed else f"{text} ?"


def _delta_h(value: float, error: float) -> str:
    places = min(max(-math.floor(math.log10(error)), 0), 6) if error else 6
    return f"{value:z.{places}f} +- {error:.{places}f}"


def _z(test: Significance) -> str:
    return "" if test.z is None else f"z = {wording.score(test.z)}".replace(symbols.MINUS, "-")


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
