"""report.html, with its figures and tables, from a study's folder alone."""

import base64
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import jinja2

from gbs_core.io.files import remove, replacing, unfinished_name
from gbs_core.io.ownership import WrittenFiles
from gbs_core.io.paths import ResultPaths
from gbs_core.model.hypotheses import HYPOTHESES, is_fitted
from gbs_core.report import result_tables, study_tables, verdict, wording
from gbs_core.report.diagnosis.tables import diagnosis_tables, nonclassicality_tables, ranking_table
from gbs_core.report.figure_cache import DrawingOptions, discard_figures, write_figures
from gbs_core.report.fit import fit_tables
from gbs_core.report.imitations.table import comparison_tables
from gbs_core.report.results import Results
from gbs_core.report.tables import ReportTable

_PNG_WIDTH = slice(16, 20)
_WIDE_INCHES = 5  # A figure of two columns gets the whole width of the page.
_RESIDUALS = (
    "A residual is the data minus the model, divided by their combined standard error, in bins "
    "with 10 or more events. If a model is right, most residuals lie in the grey band. Large "
    "residuals are shown on a logarithmic axis."
)


@dataclass(frozen=True)
class _Section:
    key: str
    title: str
    introduction: str = ""
    tables: Callable[[Results], Iterable[ReportTable]] = lambda _: ()


_SECTIONS = (
    _Section(
        "fit",
        "The fit",
        "Every hypothesis is fitted with the same parameters, as far as they apply to it. The "
        "fitted models are named “-fitted” below, and fit/ holds a study of each fitted device.",
        fit_tables,
    ),
    _Section(
        "diagnosis",
        "Where the misfit lies",
        "Outputs and sources are numbered from 0, in the order of the matrix.",
        diagnosis_tables,
    ),
    _Section("nonclassicality", "Non-classicality", "", nonclassicality_tables),
    _Section("comparison", "Comparison with imitations", "", comparison_tables),
    _Section("measured", "Data and models", _RESIDUALS, result_tables.misfit_tables),
    _Section(
        "correlations",
        "Correlations",
        "These moments are computed exactly, and they depend on the interferometer.",
        result_tables.correlation_tables,
    ),
    _Section("device", "Device", "", study_tables.device_tables),
    _Section("detectors", "Detectors", "", study_tables.detector_tables),
    _Section(
        "orbits",
        "Orbit probabilities",
        "An orbit holds all patterns with the same number of outputs that gave one click "
        "(singles) and two (doubles), and none that gave more. So n = singles + 2 doubles.",
    ),
    _Section("groups", "Groups of outputs", "", study_tables.grouping_tables),
    _Section("imitations", "Classical patterns", _RESIDUALS),
    _Section("chi-square", "Chi-square tests", "", result_tables.chi_square_tables),
    _Section("bayes", "Bayesian tests", "", result_tables.bayes_tables),
    _Section(
        "sweeps",
        "Sweeps",
        "Parameters are varied one at a time. A value chosen because it fits the data is a fit, "
        "and its p-value does not allow for that.",
        result_tables.sweep_tables,
    ),
    _Section(
        "checks",
        "Self-checks",
        "Each ensemble is checked against exact values, and for signs of bias.",
        result_tables.check_tables,
    ),
    _Section("direct", "Direct cross-check", "", result_tables.direct_tables),
    _Section("reproduce", "How to reproduce it", "", study_tables.provenance_tables),
)


def write_report(folder: Path, options: DrawingOptions | None = None) -> list[Path]:
    """Returns its figures and tables."""
    results = Results(folder)
    draft = ResultPaths(unfinished_name(results.paths.report))
    try:
        for subfolder in (draft.figures, draft.tables):
            subfolder.mkdir(parents=True)
        return _write(results, draft, options or DrawingOptions())
    finally:
        remove(draft.folder)


def _write(results: Results, draft: ResultPaths, options: DrawingOptions) -> list[Path]:
    paths = results.paths
    captions: dict[str, dict[str, str]] = {}
    if results.parameters["figures"]:
        captions = write_figures(results, draft.figures, options)
    else:
        discard_figures(paths.figure_cache)

    def saved(tables: Iterable[ReportTable]) -> list[ReportTable]:
        filled = [table for table in tables if table.rows]
        for table in filled:
            table.save(draft.tables)
        return filled

    def embedded(name: str) -> str:
        return base64.b64encode(places[paths.figures / f"{name}.png"].read_bytes()).decode()

    def is_wide(name: str) -> bool:
        pixels = int.from_bytes(places[paths.figures / f"{name}.png"].read_bytes()[_PNG_WIDTH])
        return bool(pixels > _WIDE_INCHES * results.parameters["figures"]["dpi"])

    def link(file: str) -> str:
        return paths.relative(places[paths.folder / file])

    contents = [
        (section, captions.get(section.key, {}), saved(section.tables(results)))
        for section in _SECTIONS
    ]
    verdict_tables = saved(result_tables.verdict_tables(results))
    ranking = saved(ranking_table(results))
    written = WrittenFiles(paths)
    for subfolder in (paths.figures, paths.tables):
        written.empty(subfolder)
        subfolder.mkdir(exist_ok=True)
    drafts = sorted(draft.folder.glob("*/*"))
    places = written.publish({paths.folder / draft.relative(file): file for file in drafts})
    page = _template().render(
        parameters=results.parameters,
        matrix_layout=results.summary.matrix_layout,
        conclusion=verdict.conclusion(results),
        warnings=verdict.warnings(results),
        limits=verdict.limits(results),
        ranking=ranking,
        verdict_tables=verdict_tables,
        contents=[entry for entry in contents if entry[1] or entry[2]],
        introductions={"device": _hypotheses(results), "direct": _direct_finding(results)},
        settings=study_tables.settings_text(results),
        embedded=embedded,
        is_wide=is_wide,
        link=link,
        unbroken=wording.unbroken,
    )
    with replacing(paths.report) as file:
        file.write_text(page, encoding="utf-8")
    return list(places.values())


def _hypotheses(results: Results) -> str:
    names = [name for name in results.summary.hypotheses if not is_fitted(name)]
    sentences = (f"{name.capitalize()} light {HYPOTHESES[name].description}." for name in names)
    return f"Each hypothesis says what the sources emit. {' '.join(sentences)}"


def _direct_finding(results: Results) -> str:
    scores = [abs(orbit.z) for orbit in results.summary.direct]
    return (
        f"Two independent methods give {wording.counted(len(scores), 'orbit')}. They differ by at "
        f"most {wording.score(max(scores, default=0.0))} standard errors."
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html.j2")
