"""A lab's faulty shots, through the whole pipeline to the terminal and the page."""

import numpy as np

from gbs_core.infer.fit.fitted_tests import MATCHED_NOTE
from gbs_core.infer.records import Contribution, CorrelationTest, FittedValue, LocatedMisfit
from gbs_core.model.detectors import PNR
from gbs_core.report.diagnosis.fitted_device import _value_in_words
from gbs_core.report.diagnosis.misfit import location_in_words
from gbs_core.report.result_tables import _correlation
from tests.infer.diagnosis.planted import Trial
from tests.lab import Lab, rows, tiny
from tests.report.test_report import Page, table


def test_the_run_names_the_faults(tmp_path):
    trial, lab = Trial(14, 8, 1.1, PNR(), "squashed", count=60_000, seed=2001), Lab(tmp_path)
    shots = trial.rng.binomial(trial.clean, np.linspace(1, 0.9, trial.count)[:, None])
    shots[:, [2, 9]] = shots[:, [9, 2]]
    shots[:, 5] = 0
    np.save(tmp_path / "shots.npy", shots)
    np.save(tmp_path / "matrix.npy", trial.device.transmission)
    study = tiny(
        device={"interferometer": "matrix.npy", "squeezing": trial.radii.tolist()},
        hypotheses=["thermal", "squashed"],
        detectors={"pnr": {"kind": "pnr"}},
        orbits=False,
        groups={"total": 1},
        classical={"patterns": 0},
        experiment={"patterns": "shots.npy", "triples": 0},
    )
    output = " ".join(lab.run(study).split())
    summary, folder = lab.summary(), lab.results / "tiny"
    faults = [(each["kind"], each["outputs"]) for each in summary["faults"]]
    assert faults == [("swapped", [2, 9]), ("dead", [5])]
    assert 0.07 < summary["drift"]["size"] < 0.16
    (pairs,) = rows(summary["correlations"], model="squashed", statistic="covariances")
    store = lab.open("correlations/squashed/pnr")
    line = np.polyfit(store.covariances_predicted, store.covariances_measured, 1)
    assert (pairs["data"], round(pairs["slope"] - line[0], 9)) == ("experiment", 0)
    assert {row["kind"] for row in table(folder, "faults")} == {"swapped", "dead"}
    for text in (output, Page(folder).text):
        assert "Outputs 2 and 9 look swapped" in text
        assert "Output 5 looks dead" in text
        assert "the total clicks change by" in text
        assert "The counts alone do not show non-classical light" in text


def test_a_part_that_carries_most_of_a_misfit_is_not_said_to_blend_in():
    for share, opening in (0.05, "No part of the device stands out"), (0.69, "No cause is"):
        carriers = [Contribution(kind="output", members=[3], share=share, stands_out=False)]
        location = LocatedMisfit(
            model="squeezed", statistic="means", factor=1, factor_share=0, carriers=carriers
        )
        assert location_in_words(location).startswith(opening)


def test_fitted_phases_are_quoted_beside_their_errors():
    lists = {"value": [0.2, -0.2], "stderr": [0.3, 0.3], "given": [0.0, 0.0]}
    phases = FittedValue(
        model="squeezed", parameter="squeezing_phase", at_bound=[False, False], **lists
    )
    assert _value_in_words(phases, None).endswith("(rms), where their errors alone give 0.30")


def test_means_that_a_fit_matches_are_not_shown_as_short_of_data():
    fields = dict.fromkeys(CorrelationTest.model_fields) | {"verdict": "not enough data"}
    for note, shown in (MATCHED_NOTE, "matched by the fit"), ("Too few.", "not enough data"):
        test = CorrelationTest.model_construct(**fields | {"note": note, "checks_passed": True})
        (cell,) = (each for each in _correlation(test) if each.heading == "Verdict")
        assert (cell.text, cell.values) == (shown, {"verdict": "not enough data"})
