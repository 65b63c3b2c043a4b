"""A short form of the calibration benchmark, the tests' power, and the paper's tables."""

import numpy as np
import pytest
from scipy import stats

from gbs_core.infer.tests.bayes import expected_delta_h, measured_delta_h
from gbs_core.infer.tests.chi_square import chi_square_test, orbit_chi_square
from gbs_core.model.binning import Orbits
from gbs_core.model.detectors import APD, PNR, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.model.tables import Table
from tests.infer.tests.ensembles import Source, Study, blocks, draw_counts
from tests.reference import DETECTORS, REFERENCE, case_a, case_b

DEVICE = Device.haar(12, 8, 0.6, thermalization=0.1, efficiency=0.6)
TRIALS, SAMPLES = 400, 1024


def source(device, hypothesis, *tables):
    return Source(Study(device, dict(enumerate(tables))), hypothesis)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [(APD(0.05), Orbits()), (PNR(), blocks(12, 1)), (OnOff(), blocks(12, 2))],
    ids=["orbits", "total", "halves"],
)
def test_the_true_model_is_rejected_at_the_stated_rate(table):
    squeezed, generator = source(DEVICE, "squeezed", table), np.random.default_rng(0)
    (truth,) = squeezed.estimates(TRIALS * SAMPLES, 0)
    results = []
    for seed in range(1, TRIALS + 1):
        (model,) = squeezed.estimates(SAMPLES, seed, 64)
        data = draw_counts(truth, 100 * SAMPLES, generator)
        is_orbits = isinstance(table[1], Orbits)
        results.append(
            orbit_chi_square(model, data, 0) if is_orbits else chi_square_test(model, data)
        )
    assert 0.02 <= np.mean([result.p_value < 0.05 for result in results]) <= 0.09
    plain = [stats.chi2.sf(each.pearson_per_bin * each.bins, each.bins - 1) for each in results]
    assert np.mean(np.array(plain) < 0.05) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("events", [SAMPLES, 100 * SAMPLES])
def test_the_error_of_delta_h_matches_its_scatter_about_the_exact_value(events):
    names, generator = ("squeezed", "squashed"), np.random.default_rng(0)
    first, second = (PhotonStatistics.of(light_of(DEVICE, h)).distribution(80) for h in names)
    sources = [source(DEVICE, name, (PNR(), blocks(12, 1))) for name in names]
    pulls = []
    for seed in range(100):
        pair = [each.estimates(SAMPLES, seed, 32)[0] for each in sources]
        result = measured_delta_h(*pair, Table((0,), generator.multinomial(events, first)))
        pulls.append((result.delta_h - stats.entropy(first, second)) / result.stderr)
    assert abs(np.mean(pulls)) < 0.5
    assert 0.75 < np.std(pulls) < 1.25


def test_patterns_reject_another_source_and_a_wrong_dead_time():
    right, wrong = (APD(0.05), Orbits()), (APD(0.15), Orbits())
    (data,) = source(DEVICE, "squashed", right).counted_patterns(200_000, 0)
    true, mistimed = source(DEVICE, "squashed", right, wrong).estimates(16 * SAMPLES, 0)
    (squeezed,) = source(DEVICE, "squeezed", right).estimates(16 * SAMPLES, 0)
    assert chi_square_test(true, data).verdict == "consistent"
    assert chi_square_test(mistimed, data).z > 10
    assert orbit_chi_square(squeezed, data, 0).z > 10
    assert measured_delta_h(squeezed, true, data).delta_h < 0


@pytest.mark.slow
@pytest.mark.parametrize("light", ["thermal", "squashed"])
def test_table_two_of_the_paper(light):
    tables = [(DETECTORS[name], Orbits()) for name in ("pnr", "onoff")]
    models, truths = (source(case_a(), h, *tables).estimates(8192, 0) for h in ("squeezed", light))
    for name, model, truth in zip(("pnr", "onoff"), models, truths, strict=True):
        data = draw_counts(truth, 10**7, np.random.default_rng(0))
        printed = REFERENCE["paper_table_II"][light][name]
        found = [orbit_chi_square(model, data, doubles) for doubles in range(len(printed))]
        assert [each.pearson_per_bin for each in found] == pytest.approx(printed, rel=0.15)


def test_table_three_of_the_paper():
    names = ("onoff", "click2")
    tables = [(DETECTORS[name], Orbits()) for name in names]
    pairs = (source(case_b(), h, *tables).estimates(65536, 0) for h in ("squeezed", "squashed"))
    for name, *pair in zip(names, *pairs, strict=True):
        result = expected_delta_h(*pair, events=10**7, drawn_from="model")
        printed = REFERENCE["paper_table_III"]["printed"][name]
        assert result.delta_h == pytest.approx(printed, rel=0.15)
