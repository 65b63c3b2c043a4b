import numpy as np
import pytest
from scipy import stats

from gbs_core.config.hints import study_hints
from gbs_core.config.schema import SelectionConfig
from gbs_core.config.study import load_study
from gbs_core.data.data_set import Counts
from gbs_core.infer.diagnosis.hints import data_hints
from gbs_core.model.binning import Orbits
from gbs_core.model.tables import Estimate, Table
from tests.lab import tiny

MODEL = np.outer(stats.poisson.pmf(np.arange(20), 3), stats.poisson.pmf(np.arange(3), 0.2))
TOTALS = np.add.outer(np.arange(20), 2 * np.arange(3))
COUNTS = np.round(100_000 * MODEL).astype(int)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, None),
        ({"device.squeezing": 3}, "decibels"),
        ({"device.efficiency": 0}, "No light"),
        ({"detectors.apd.dead_time": 50e-9}, "seconds"),
        ({"device.interferometer": "power.npy"}, "amplitudes"),
    ],
)
def test_likely_mistakes_in_a_study_are_named(lab, settings, words):
    np.save(lab.folder / "power.npy", np.full((6, 3), 0.1))
    hints = study_hints(load_study(lab.write(tiny()), list(settings.items())))
    assert [words in hint for hint in hints] == ([True] if words else [])


@pytest.mark.parametrize(
    ("counts", "selection", "words"),
    [
        (COUNTS, None, None),
        (COUNTS * (TOTALS >= 3), None, "set experiment.selected_clicks"),
        (COUNTS * (TOTALS >= 3), SelectionConfig(min=3), None),
        (COUNTS, SelectionConfig(min=1), f"{COUNTS[0, 0]:,} of {COUNTS.sum():,} shots lie outside"),
        (COUNTS * [1, 0, 0], None, "kind: on-off"),
    ],
)
def test_likely_mistakes_in_the_data_are_named(counts, selection, words):
    models = [Estimate((0, 0), np.stack([MODEL] * 2), 10**9)]
    hints = data_hints(
        Counts(Orbits(), Table((0, 0), counts), counts.sum(), selection), models, "pnr"
    )
    assert [words in hint for hint in hints] == ([True] if words else [])
