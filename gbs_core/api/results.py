"""A study's results, as pandas and xarray objects."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr
from pydantic import ValidationError

from gbs_core.api.display import html_page
from gbs_core.api.frames import fitted_frame, frame
from gbs_core.arguments import refusal
from gbs_core.compat import NO_FIGURES_NOTE, is_of_first_release, with_marks
from gbs_core.errors import InputError
from gbs_core.infer import records
from gbs_core.io import stores
from gbs_core.io.paths import ResultPaths
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import filters, verdict
from gbs_core.report.results import Results
from gbs_core.report.terminal import verdict_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def open_results(path: str | os.PathLike[str]) -> "StudyResults":
    """Open the results of a finished study, without running anything.

    Parameters
    ----------
    path : path
        The study's own folder, `<results>/<name>`.

    Returns
    -------
    StudyResults
        The verdict, the tests as tables, the stores and the figures.

    Examples
    --------
    This opens the results of the example of `run_study`.

    >>> from gbs_core import open_results
    >>> results = open_results("results/lab")
    >>> results.chi2.query("verdict == 'rejected'").model.tolist()
    ['squeezed']
    >>> results.counts("total")["count"].sum().item()
    10000
    """
    return StudyResults(checked_path("path", path).absolute())


class StudyResults:
    """What `run_study` and `open_results` return. A notebook or `print` shows its verdict.

    The tables have the columns of the lists in summary.json. A model is a hypothesis, or
    `<hypothesis>-fitted`. In the column `data`, measured shots are called `experiment`.

    Attributes
    ----------
    folder : pathlib.Path
        Where the results are.
    report : pathlib.Path
        The HTML report.
    headline : str
        The verdict in words.
    warnings : list of str
        The warnings of the report.
    verdicts : pandas.DataFrame
        One verdict for each detector, set of data and model.
    chi2 : pandas.DataFrame
        The chi-square tests of orbits and groupings.
    bayes : pandas.DataFrame
        Delta H for each pair of models.
    correlations : pandas.DataFrame
        The tests of means, covariances and cumulants.
    fit : pandas.DataFrame
        A row for each fitted number, as in `DeviceFit.parameters`. `model` is the hypothesis.
    faults : pandas.DataFrame
        Outputs that appear dead, weak, noisy, swapped or affected by crosstalk.
    comparison : pandas.DataFrame
        The scores of the experiment and of each imitation.
    checks : pandas.DataFrame
        The self-checks of each table.
    summary : dict
        All of summary.json.
    """

    def __init__(self, folder: Path) -> None:
        self._paths = ResultPaths(folder)
        self._opened = self._stamp()
        if self._opened is None:
            raise InputError(_not_results(folder))
        try:
            self.summary: dict[str, Any] = json.loads(self._opened[0])
            stores.check_format(self.summary, self._paths.summary)
            self._results = Results(folder)
        except (ValidationError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            raise InputError(
                f"path: the summary in {folder} is damaged. Run the study again to rewrite it."
            ) from None
        summary = self._results.summary
        self.folder, self.report = folder, self._paths.report
        self._conclusion = verdict.conclusion(self._results)
        self.headline, self.warnings = self._conclusion.headline, verdict.warnings(self._results)
        self.verdicts = frame(records.ModelVerdict, summary.verdicts)
        self.chi2 = frame(records.ChiSquareTest, summary.chi2)
        self.bayes = frame(records.BayesTest, summary.bayes)
        self.correlations = frame(records.CorrelationTest, summary.correlations)
        self.fit = fitted_frame(summary.fit)
        self.faults = frame(records.Fault, summary.faults)
        self.comparison = frame(records.Score, summary.comparison)
        self.checks = frame(records.SelfCheck, summary.checks)

    def probabilities(
        self, statistic: str = "orbits", model: str | None = None, detector: str | None = None
    ) -> xr.Dataset:
        """Load a predicted table.

        Parameters
        ----------
        statistic : str
            `orbits`, or the name of a grouping.
        model : str, optional
            By default the study's first hypothesis, which is `squeezed` if it has that one.
        detector : str, optional
            By default the experiment's detector, or the study's only one.

        Returns
        -------
        xarray.Dataset
            `probability`, `stderr` and `resolved`, with click numbers as coordinates.
        """
        summary = self._results.summary
        model = chosen(
            "model", summary.hypotheses[0] if model is None else model, summary.hypotheses
        )
        statistic = chosen("statistic", statistic, list(summary.statistics))
        path = self._paths.probabilities(model, self._detector(detector), statistic)
        return with_marks(self._read(path))

    def counts(
        self, statistic: str = "orbits", data: str = EXPERIMENT, detector: str | None = None
    ) -> xr.Dataset:
        """Load a histogram of measured or simulated shots.

        Parameters
        ----------
        statistic : str
            `orbits`, or the name of a grouping.
        data : str
            `experiment`, a classical hypothesis, or the name of an imitation.
        detector : str, optional
            By default the experiment's detector, or the study's only one.

        Returns
        -------
        xarray.Dataset
            `count`, with click numbers as coordinates. `.attrs["patterns"]` is the number of shots.
        """
        summary = self._results.summary
        statistic = chosen("statistic", statistic, list(summary.statistics))
        data = chosen(
            "data", data, filters.distinct(model_verdict.data for model_verdict in summary.verdicts)
        )
        return self._read(self._paths.counts(data, self._detector(detector), statistic))

    def store(self, name: str) -> xr.Dataset:
        """Load any store of the study, and verify its checksum.

        Parameters
        ----------
        name : str
            Its path within the folder, such as `correlations/squeezed/pnr`.

        Returns
        -------
        xarray.Dataset
            The store, in memory.
        """
        given = str(checked_path("name", name))
        return self._read(self.folder / (given.removesuffix(".zarr") + ".zarr"))

    def plot(
        self,
        what: str,
        ax: "Axes | None" = None,
        *,
        residual_ax: "Axes | None" = None,
        models: Sequence[str] | None = None,
        detector: str | None = None,
        doubles: int = 0,
        group: int = 0,
        scale: Literal["linear", "log"] = "linear",
    ) -> "Axes":
        """Draw a figure of the report on your own axes.

        Parameters
        ----------
        what : str
            `orbits` or a grouping's name, for the models' curves and any measured counts; `means`,
            `covariances` or `cumulants`, for measured against predicted; `output-rates`, for the
            ratio of the two in each output; or `pair-residuals`, for a map of all pairs.
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new pyplot figure.
        residual_ax : matplotlib.axes.Axes, optional
            Where to draw the residuals of a table or of moments, in units of their errors.
        models : list of str, optional
            By default, all. The last two figures take one model, by default the first.
        detector : str, optional
            By default the experiment's detector, or the study's only one.
        doubles : int
            For orbits: the number of outputs with two clicks.
        group : int
            For a joint grouping: the group to show, summed over the others.
        scale : {"linear", "log"}
            The probability axis of a table.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from gbs_core.api.figures import Figures  # matplotlib takes a second to import.

        self._check_unchanged()
        if is_of_first_release(self.summary):
            raise InputError(NO_FIGURES_NOTE)
        figures = Figures(self._results, self._detector(detector), models, ax, residual_ax)
        return figures.draw(what, doubles, group, scale)

    def __repr__(self) -> str:
        lines = "\n".join(verdict_lines(self._results.summary)).strip()
        return f"{lines}\nReport: {self.report}"

    def _repr_html_(self) -> str:
        summary, conclusion = self._results.summary, self._conclusion
        table = frame(records.ModelVerdict, filters.by_rank(summary))
        items = [(finding.lead, finding.text) for finding in conclusion.findings]
        items += [("", remark) for remark in conclusion.remarks]
        items += [("Warning:", warning) for warning in self.warnings]
        columns = ["model", "verdict", "z", "statistic", "misfit"]
        shown = table[columns].rename(columns={"statistic": "strongest test"})
        return html_page(self.headline, [*items, ("Report:", str(self.report))], shown)

    def _detector(self, given: str | None) -> str:
        names = self._results.leading_detectors
        is_clear = given is None and (self._results.experiment or len(names) == 1)
        return chosen("detector", names[0] if is_clear else given, names)

    def _read(self, path: Path) -> xr.Dataset:
        self._check_unchanged()
        if not path.exists():
            raise InputError(f"These results have no store {self._paths.relative(path)}.")
        return stores.read_store(path)

    def _stamp(self) -> tuple[bytes, bytes] | None:
        try:
            return self._paths.summary.read_bytes(), self._paths.study.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _check_unchanged(self) -> None:
        """Stores are read when asked for, and must belong to the tables that were read before."""
        if self._stamp() != self._opened:
            raise InputError(
                f"The results in {self.folder} have changed since they were opened. Open them "
                "again, or give each variant of a study its own name."
            )


def checked_path(key: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not (text := os.fspath(path)) or "\0" in text:
        raise refusal(key, path, "give a path")
    return Path(text).expanduser()


def chosen(key: str, given: object, names: Sequence[str]) -> str:
    if not (isinstance(given, str) and given in names):
        raise refusal(key, given, f"these results have {', '.join(names) or 'none'}")
    return given


def _not_results(folder: Path) -> str:
    if folder.suffix == ".zip":
        return f"path: {folder} is an archive. Unpack it with `gbs import`, and open its folder."
    if studies := sorted(path.parent.name for path in folder.glob("*/summary.json")):
        return f"path: {folder} holds the studies {', '.join(studies)}; add one name to the path."
    return (
        f"path: {folder} holds no finished study. Give <results>/<name>, or run the study to its "
        "end."
    )
