"""What a study says of its exact work beforehand, and what it refuses."""

import re
import shutil

import numpy as np
import pytest

from gbs_core import PNR, Device, GaussianState, InputError, OnOff, pattern_probability
from gbs_core.compat import first_release_orbit_seconds
from gbs_core.config.study import load_study
from gbs_core.execution import tasks
from gbs_core.pipeline.run import Run
from gbs_core.pipeline.stages import direct
from gbs_core.predict.patterns.probability import estimated_seconds
from tests.lab import tiny

DEVICE = {"modes": 40, "inputs": 20, "squeezing": 0.9, "efficiency": 0.7}
STATE = GaussianState.from_device(Device.haar(**DEVICE))


def study(**keys):
    detectors = {"mine": {"kind": "on-off"}}
    return tiny(device=DEVICE, hypotheses=["squeezed"], detectors=detectors, **keys)


def measured(lab, totals, **exact):
    rng = np.random.default_rng(0)
    shots = np.array([rng.permutation(40) < total for total in totals], dtype=np.uint8)
    np.save(lab.folder / "shots.npy", shots)
    return study(experiment={"patterns": "shots.npy", "exact": exact}), shots


def opened(lab, keys):
    return Run(load_study(lab.write(keys)), lab.results, 1)


def test_the_forecast_counts_the_shots_that_are_kept(lab):
    keys, shots = measured(lab, [30, 16] * 200, max_clicks=16, shots=150)
    run = opened(lab, keys)
    (forecast,) = run.jobs["exact"].forecast()
    assert forecast.what.startswith("150 different")
    each = estimated_seconds(STATE, OnOff(), shots[1])
    assert 0.5 < forecast.processor_seconds / (150 * each) < 2
    assert any(forecast.what in line for line in run.forecast())


@pytest.mark.parametrize("flags", [[], ["-n"]])
def test_a_costly_shot_is_refused_before_any_work_with_advice_that_helps(lab, flags):
    keys, _ = measured(lab, [3] * 50 + [36, 30], max_clicks=40)
    output = " ".join(lab.run(keys, *flags, status=2).split())
    assert re.search("30 clicks .* would take .* Set experiment.exact.max_clicks to 29", output)
    assert "force" not in output
    assert lab.stamps() == {}
    keys["experiment"]["exact"]["max_clicks"] = 29
    assert any("50 different" in line for line in opened(lab, keys).forecast())


def test_an_admitted_shot_is_finished_though_it_costs_more_than_foreseen(monkeypatch):
    shot = np.repeat([1, 0], [3, 37])
    monkeypatch.setattr(tasks, "MAX_SECONDS", 1e-9)
    found = tasks.log_probabilities((STATE, PNR()), [shot])[0, 0]
    assert found == pattern_probability(STATE, PNR(), shot).log_probability
    monkeypatch.setattr(tasks, "_ADMITTED_SHOT_SECONDS", 1e-9)
    with pytest.raises(InputError, match=r"3 clicks would take over an hour\.$"):
        tasks.log_probabilities((STATE, PNR()), [shot])


def run_direct(lab, **config):
    """The forecast seconds, the orbits computed, and the orbits shown."""
    run, computed = opened(lab, study(direct={"patterns": 10} | config)), []

    def here(task, shared, arguments, lead):
        computed.extend(each[0] for each in arguments)
        return [task(shared, *each) for each in arguments]

    run.context.cluster.map = here
    seconds = sum(each.processor_seconds for each in run.jobs["direct"].forecast())
    run.jobs["direct"].work()
    shown = lab.open("direct/squeezed/mine").probability.sel(doubles=0).dropna("singles")
    return seconds, sorted(computed), shown.singles.values.tolist()


def test_the_direct_budget_limits_new_work_and_hides_nothing_stored(lab):
    seconds, computed, shown = run_direct(lab, seconds=0.2)
    assert 0.1 < seconds <= 0.2
    assert computed == shown == list(range(len(shown)))
    assert run_direct(lab, seconds=0.02) == (0, [], shown)
    assert run_direct(lab, seconds=0.2, max_clicks=3) == (0, [], shown[:4])
    seconds, added, more = run_direct(lab, seconds=0.5)
    assert 0 < seconds < 0.4
    assert more == shown + added != shown


def test_a_study_that_the_first_release_finished_computes_nothing_new(lab, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(direct, "direct_orbit_seconds", first_release_orbit_seconds)
        _, _, shown = run_direct(lab, seconds=0.2)
    monkeypatch.setattr(direct, "direct_orbit_seconds", lambda *_, patterns: 1e-6)
    shutil.rmtree(lab.results / "tiny")
    assert run_direct(lab, seconds=0.2) == (0, [], shown)
    assert run_direct(lab, seconds=0.5)[2] == list(range(17))
