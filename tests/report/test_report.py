"""The report of one real run, and of variations on its results."""

import base64
import csv
import json
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from itertools import chain

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

from gbs_core.io import stores
from gbs_core.report import data_plots, figure_cache, prediction_plots, rendering, summary_plots
from gbs_core.report.document import write_report
from gbs_core.report.render_helpers import render_all, started_helpers
from gbs_core.report.results import Results
from tests.lab import Lab, rows, tiny

ODD = "APD 5% & $c_1$ 探"
FORMULA = "=1+1"
DESCRIPTION = "<script>alert(1)</script> & $x^"
SHOTS, MODES, SQUEEZING, EFFICIENCY = 20_000, 4, 0.7, 0.7


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.parts = [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.parts.append(data)

    def values(self, tag, attribute):
        return [found[attribute] for name, found in self.tags if name == tag and attribute in found]


def table(folder, name):
    with (folder / "tables" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def shots():
    """Equal thermal light in every input stays independent thermal light in the outputs."""
    mean = EFFICIENCY * np.sinh(SQUEEZING) ** 2
    return np.random.default_rng(5).geometric(1 / (1 + mean), (SHOTS, MODES)) - 1


@pytest.fixture(scope="module")
def run(tmp_path_factory, shots):
    lab = Lab(tmp_path_factory.mktemp("report"))
    np.save(lab.folder / "shots.npy", shots)
    study = tiny(
        description=DESCRIPTION,
        device={"modes": MODES, "squeezing": SQUEEZING, "efficiency": EFFICIENCY},
        detectors={FORMULA: {"kind": "pnr"}, ODD: {"kind": "apd", "dead_time": 0.05}},
        orbits={"max_doubles": 1},
        groups={"halves": 2},
        experiment={"detector": FORMULA, "patterns": str(lab.folder / "shots.npy"), "triples": 0},
        sweep={f"detectors.{FORMULA}.dark_counts": [0, 0.05]},
        figures={"dpi": 50},
    )
    output = lab.run(study)
    return lab.results / "tiny", output


@pytest.fixture
def folder(run):
    return run[0]


@pytest.fixture
def rewritten(folder, tmp_path):
    """The report of a copy, without figures, after an edit of its summary and parameters."""

    def rewrite(edit):
        copy = shutil.copytree(folder, tmp_path / "copy")
        summary, study = (
            json.loads((copy / name).read_bytes()) for name in ("summary.json", "study.json")
        )
        study["parameters"]["figures"] = None
        edit(summary, study["parameters"])
        (copy / "summary.json").write_text(json.dumps(summary))
        (copy / "study.json").write_text(json.dumps(study))
        write_report(copy)
        return copy

    return rewrite


def test_the_page_and_the_terminal_open_with_the_verdict(run):
    folder, output = run
    text = Page(folder).text
    headline = "The data reject squeezed light, and are consistent with thermal light."
    assert (
        text.index(headline) < text.index("does not prove quantum advantage") < text.index("Device")
    )
    assert re.search(r"squeezed +rejected +z = \d+", output)
    assert output.index("Measured data") < output.index("classical patterns:")
    assert "findfont" not in output
    assert "Glyph" not in output


def test_sections_with_nothing_to_show_are_absent(folder):
    assert Page(folder).values("section", "id") == [
        *("verdict", "diagnosis", "nonclassicality", "measured", "correlations", "device"),
        *("detectors", "orbits", "groups"),
        *("imitations", "chi-square", "bayes", "sweeps", "checks", "reproduce"),
    ]


def test_the_page_embeds_every_figure_and_links_every_file(folder):
    page = Page(folder)
    embedded = {base64.b64decode(src.split("base64,")[1]) for src in page.values("img", "src")}
    assert embedded == {path.read_bytes() for path in folder.glob("figures/*.png")}
    files = {
        f"{p.parent.name}/{p.name}"
        for d in ("figures", "tables")
        for p in folder.glob(f"{d}/[!.]*")
    }
    assert {link for link in page.values("a", "href") if link[0] != "#"} == files
    assert {"figures/orbits-by-detector.pdf", "figures/measured-halves-joint.png"} <= files
    assert "figures/sweep-detectors-1-1-dark-counts-measured.pdf" in files


def test_nothing_is_cut_off_at_the_edge_of_a_figure(folder):
    for path in folder.glob("figures/*.png"):
        pixels = imread(path)
        assert pixels.min() < 0.5, path
        assert min(pixels[[0, -1]].min(), pixels[:, [0, -1]].min()) > 0.8, path


def test_no_output_holds_a_path_or_a_date(folder):
    for path in [folder / "report.html", *folder.glob("figures/*"), *folder.glob("tables/*")]:
        content = path.read_bytes()
        assert str(folder.parent.parent).encode() not in content, path
        assert b"CreationDate" not in content, path


def test_users_text_stays_text(folder):
    page = Page(folder)
    assert DESCRIPTION in page.text
    assert ODD in page.text
    assert "script" not in {tag for tag, _ in page.tags}
    assert [row["detector"] for row in table(folder, "detectors")] == [f"'{FORMULA}", ODD]
    latex = (folder / "tables" / "detectors.tex").read_text(encoding="utf-8")
    assert r"APD 5\% \& \$c\_1\$ 探 & APD" in latex
    with rendering.house_style():
        plot = next(prediction_plots.response_plots(Results(folder), "linear"))
    (label,) = [text for text in plot.figure.findobj(Text) if "APD" in text.get_text()]
    assert label.get_text() == "APD 5% & $c_1$ [63A2]"
    assert not label.get_parse_math()


def test_moments_and_distances_match_the_shots_and_the_closed_form(folder, shots):
    totals = {row["source"]: row for row in table(folder, "total-clicks")}
    assert float(totals["measured"]["mean"]) == pytest.approx(shots.sum(axis=1).mean())
    assert float(totals["measured"]["spread"]) == pytest.approx(shots.sum(axis=1).std())
    mean, thermal = EFFICIENCY * np.sinh(SQUEEZING) ** 2, totals["thermal"]
    for key, exact in (("mean", MODES * mean), ("spread", np.sqrt(MODES * mean * (1 + mean)))):
        assert abs(float(thermal[key]) - exact) < 4 * float(thermal[f"{key}_stderr"]) < 0.2
    ratios = {
        row["model"]: float(row["distance"]) / float(row["distance_from_noise"])
        for row in rows(table(folder, "distances"), statistic="halves")
    }
    assert 0.5 < ratios["thermal"] < 2 < 5 < ratios["squeezed"]


def test_tables_hold_the_summary_in_full_precision_and_no_mirror_images(folder):
    summary = json.loads((folder / "summary.json").read_bytes())
    measured = rows(summary["chi2"], data="experiment")
    assert [float(row["z"]) for row in table(folder, "chi-square-measured")] == [
        row["z"] for row in measured
    ]
    shown = table(folder, "bayes-measured")
    assert [float(row["delta_h"]) for row in shown] == [
        row["delta_h"] for row in rows(summary["bayes"], data="experiment", model="squeezed")
    ]
    assert "it favours thermal light" in Page(folder).text


def test_the_figures_draw_the_stored_numbers(folder, shots):
    results = Results(folder)
    with rendering.house_style():
        plots = {plot.name: plot for plot in data_plots.measured_plots(results, "log")}
        sweep = next(summary_plots.sweep_plots(results, "log"))
    clicks, shares = plots["measured-orbits-1"].figure.axes[0].get_lines()[0].get_data()
    in_orbits = shots[(shots.max(axis=1) == 2) & ((shots == 2).sum(axis=1) == 1)]
    assert shares == pytest.approx(np.bincount(in_orbits.sum(axis=1))[clicks] / SHOTS)
    thermal = sweep.figure.axes[1].get_lines()[1]
    assert thermal.get_label() == "thermal"
    assert list(thermal.get_xdata()) == [0, 0.05]
    assert thermal.get_ydata()[0] < 3 < thermal.get_ydata()[1]


def test_a_failed_check_makes_the_verdict_doubtful(rewritten):
    def edit(summary, _):
        summary["warnings"] = ["The <parity> check failed."]
        summary["checks"][0] |= {"passed": False, "detail": "Use more samples."}
        for row in rows(summary["verdicts"] + summary["chi2"], model="squeezed"):
            row["checks_passed"] = False

    copy = rewritten(edit)
    text = Page(copy).text
    assert "Squeezed light: rejected (doubtful)." in text
    assert "Thermal light: consistent." in text
    assert text.index("The <parity> check failed.") < text.index("cannot show")
    assert table(copy, "failed-checks")[0]["detail"] == "Use more samples."


def test_too_few_events_are_not_a_pass(rewritten):
    def edit(summary, _):
        summary |= {"correlations": [], "sweeps": []}
        for row in summary["verdicts"] + summary["chi2"]:
            row |= dict.fromkeys(("z", "p_value", "pearson_per_bin"))
            row |= {"verdict": "not enough data", "note": "There are 7 events."}
        for row in summary["bayes"]:
            row |= dict.fromkeys(("delta_h", "stderr", "events_for_confidence"))

    text = Page(rewritten(edit)).text
    assert "There is not enough data to test squeezed and thermal light." in text
    assert "There are 7 events." in text
    assert "consistent" not in text
    assert "None" not in text


def test_selected_shots_are_never_set_against_the_whole_model(tmp_path, shots):
    lab = Lab(tmp_path)
    totals = shots.sum(axis=1)
    kept = shots[(totals == 2) | (totals == 3)]
    np.save(lab.folder / "shots.npy", kept)
    study = tiny(
        device={"modes": MODES, "squeezing": SQUEEZING, "efficiency": EFFICIENCY},
        detectors={"pnr": {"kind": "pnr"}},
        groups={"halves": 2},
        experiment={"patterns": "shots.npy", "selected_clicks": {"min": 2, "max": 3}},
    )
    lab.run(study)
    folder = lab.results / "tiny"
    assert not (folder / "tables" / "total-clicks.csv").exists()
    assert "clicks per shot" not in Page(folder).text
    assert {row["note"] for row in table(folder, "distances")} == {
        "The models are conditioned on the selection by click number."
    }
    overlay = Results(folder).overlay("experiment", "pnr", "halves")
    assert overlay.shots == len(kept)
    assert overlay.models["thermal"].probability.sum() == pytest.approx(1)


def test_a_grouping_by_another_score_is_not_labelled_as_clicks(rewritten):
    def edit(summary, _):
        summary["statistics"]["halves"]["quantity"] = "parity"

    with rendering.house_style():
        plots = list(data_plots.measured_plots(Results(rewritten(edit)), "log"))
    labels = {a.get_xlabel() for p in plots if "halves" in p.name for a in p.figure.axes}
    assert labels == {"", "Parity", "Parity in group 0", "Residual / error"}


def test_a_study_without_data_says_so(rewritten):
    def edit(summary, parameters):
        summary |= {"verdicts": [], "chi2": [], "correlations": [], "sweeps": []}
        summary |= {"distances": [], "total_clicks": {}}
        summary["bayes"] = [row for row in summary["bayes"] if row["data"] != "experiment"]
        parameters["experiment"] = None

    page = Page(rewritten(edit))
    assert "No measured data. This study makes predictions only." in page.text
    assert "telling it from thermal light" in page.text
    assert not {"measured", "chi-square", "sweeps"} & set(page.values("section", "id"))


@pytest.mark.slow
def test_without_figures_matplotlib_is_not_imported(rewritten):
    copy = rewritten(lambda *_: None)
    script = f"""
import sys, pathlib
import gbs_core.report.terminal
assert "jinja2" not in sys.modules
from gbs_core.report.document import write_report
write_report(pathlib.Path({str(copy)!r}))
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert list((copy / "figures").iterdir()) == []
    assert not Page(copy).values("img", "src")


def figure_files(folder):
    return {path.name: path.read_bytes() for path in (folder / "figures").iterdir()}


@pytest.fixture
def drawn_again(folder, tmp_path, monkeypatch):
    """A copy of the results, and a function to the figures that its next report draws."""
    copy = shutil.copytree(folder, tmp_path / "copy")
    draw = figure_cache.render_all

    def count():
        drawn = []
        monkeypatch.setattr(
            figure_cache, "render_all", lambda some, *rest: draw(drawn.extend(some) or some, *rest)
        )
        write_report(copy)
        return len(drawn)

    return copy, count


def edit_json(path, edit):
    content = json.loads(path.read_bytes())
    edit(content)
    path.write_text(json.dumps(content))


def test_only_figures_whose_numbers_changed_are_drawn_again(folder, drawn_again):
    copy, count = drawn_again
    edit_json(copy / "study.json", lambda study: study["parameters"]["tests"].update(events=7))
    edit_json(copy / "summary.json", lambda summary: summary["warnings"].append("Another."))
    assert count() == 0
    before = figure_files(folder)
    assert figure_files(copy) == before

    edit_json(copy / "summary.json", lambda summary: summary["sweeps"][0].update(value=0.02))
    assert count() == 2
    after = figure_files(copy)
    changed = {name for name in before if after[name] != before[name]}
    assert changed == {name for name in before if name.startswith("sweep")}
    assert len(list((copy / ".figures").iterdir())) == len(set(after.values())) + 1


def test_a_damaged_figure_is_not_reused(folder, drawn_again):
    copy, count = drawn_again
    wanted = (folder / "figures/detector-responses.png").read_bytes()
    (kept,) = (path for path in (copy / ".figures").iterdir() if path.read_bytes() == wanted)
    kept.write_bytes(wanted[:-1])
    assert count() == 1
    assert figure_files(copy) == figure_files(folder)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["store", "setting", "index"])
def test_no_figure_is_reused_after(change, folder, drawn_again, monkeypatch):
    copy, _ = drawn_again
    if change == "store":
        store = stores.read_store(path := copy / "orbits/thermal" / f"{FORMULA}.zarr")
        attributes = {key: own for key, own in store.attrs.items() if key != "checksum"}
        stores.write_store(path, store.assign(stderr=2 * store.stderr), attributes)
    elif change == "setting":
        edit_json(copy / "study.json", lambda study: study["parameters"]["figures"].update(dpi=60))
    else:
        index = copy / ".figures/index.json"
        index.write_text(index.read_text().replace('"png": "', '"png": "../', 1))

    def count_and_stop(figures, *_):
        raise InterruptedError(len(figures))

    monkeypatch.setattr(figure_cache, "render_all", count_and_stop)
    with pytest.raises(InterruptedError, match=f"^{len(figure_files(folder)) // 2}$"):
        write_report(copy)


@pytest.mark.slow
def test_a_helper_renders_the_same_files_and_a_dead_one_costs_none(folder):
    def figures():
        results = Results(folder)
        plots = prediction_plots.device_plots(results, "log")
        return [plot.figure for plot in chain(plots, summary_plots.sweep_plots(results, "log"))]

    with started_helpers(cores=3) as (helper, dying), rendering.house_style():
        helper.wait_until_ready()
        there = [helper.render(figure, 50) for figure in figures()]
        dying.wait_until_ready()
        dying.close()
        dying.wait_until_ready = lambda: None
        assert render_all(figures(), 50, [dying]) == there
    assert b"/FontFile2" in there[0]["pdf"]


def test_drawing_stops_when_the_run_does(drawn_again):
    def stop():
        raise InterruptedError

    copy, count = drawn_again
    with pytest.raises(InterruptedError):
        write_report(copy, figure_cache.DrawingOptions(reuse=False, check_stop=stop))
    assert count() == 0
