"""report.html, with its figures and tables, from a study's folder alone."""

import base64
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import jinja2

from gbs_core.io import stores
from gbs_core.report import result_sheets, study_sheets, verdict, wording
from gbs_core.report.results import Results
from gbs_core.report.sheets import Sheet

_RESIDUALS = (
    "A residual is data less model, over the standard error of both, in bins with 10 or more "
    "events. A right model keeps most in the grey band; large ones get a logarithmic axis."
)


@dataclass(frozen=True)
class _Section:
    key: str
    title: str
    introduction: str = ""
    sheets: Callable[[Results], Iterable[Sheet]] = lambda _: ()


_SECTIONS = (
    _Section("measured", "Data over the models", _RESIDUALS, result_sheets.misfit_sheets),
    _Section(
        "correlations",
        "Correlations",
        "These moments are computed exactly, and they depend on the interferometer.",
        result_sheets.correlation_sheets,
    ),
    _Section(
        "device",
        "Device",
        "Each hypothesis says what the sources emit. Squeezed light is the device as described. "
        "Thermal light, and squashed light, which has vacuum noise in one quadrature, are "
        "classical imitations that a computer samples with ease.",
        study_sheets.device_sheets,
    ),
    _Section("detectors", "Detectors", "", study_sheets.detector_sheets),
    _Section(
        "orbits",
        "Orbit probabilities",
        "An orbit holds all patterns with the same number of outputs that gave one click "
        "(singles) and two (doubles), and none that gave more. So n = singles + 2 doubles.",
    ),
    _Section("groups", "Groups of outputs", "", study_sheets.grouping_sheets),
    _Section("imitations", "Classical patterns", _RESIDUALS),
    _Section("chi-square", "Chi-square tests", "", result_sheets.chi_square_sheets),
    _Section("bayes", "Bayesian tests", "", result_sheets.bayes_sheets),
    _Section(
        "sweeps",
        "Sweeps",
        "Each parameter is varied alone. A value chosen because it fits the data is a fit, and "
        "its p-value does not allow for that.",
        result_sheets.sweep_sheets,
    ),
    _Section(
        "checks",
        "Self-checks",
        "Each ensemble is checked against exact values, and for signs of bias.",
        result_sheets.check_sheets,
    ),
    _Section("direct", "Direct cross-check", "", result_sheets.direct_sheets),
    _Section("reproduce", "How to reproduce it", "", study_sheets.provenance_sheets),
)


def write_report(folder: Path) -> None:
    results = Results(folder)
    paths = results.paths
    for own in (paths.figures, paths.tables):
        stores.remove(own)
        own.mkdir()
    captions: dict[str, dict[str, str]] = {}
    if results.parameters["figures"]:
        from gbs_core.report.gallery import draw_figures

        captions = draw_figures(results)

    def saved(sheets: Iterable[Sheet]) -> Iterator[Sheet]:
        for sheet in sheets:
            if sheet.rows:
                sheet.save(paths.tables)
                yield sheet

    def embedded(name: str) -> str:
        return base64.b64encode((paths.figures / f"{name}.png").read_bytes()).decode()

    contents = [
        (section, captions.get(section.key, {}), list(saved(section.sheets(results))))
        for section in _SECTIONS
    ]
    page = _template().render(
        parameters=results.parameters,
        matrix_layout=results.summary["matrix_layout"],
        opening=verdict.opening(results),
        warnings=verdict.warnings(results),
        limits=verdict.limits(results),
        verdict_sheets=list(saved(result_sheets.verdict_sheets(results))),
        contents=[entry for entry in contents if entry[1] or entry[2]],
        findings={"direct": _direct_finding(results)},
        settings=study_sheets.settings_text(results),
        embedded=embedded,
    )
    with stores.replacing(paths.report) as draft:
        draft.write_text(page, encoding="utf-8")


def _direct_finding(results: Results) -> str:
    scores = [abs(row["z"]) for row in results.summary["direct"]]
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
