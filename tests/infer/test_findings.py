import numpy as np
import pytest

from gbs_core.infer.assess import assess
from gbs_core.model.binning import GROUP_STATISTICS, Groups
from gbs_core.model.detectors import PNR
from gbs_core.model.tables import Estimate, Table
from tests.builders import candidate_with, measured


class Parity(Groups):
    def score(self, clicks):
        return clicks % 2


def findings(statistic):
    estimate = Estimate((0,), np.array([[0.25, 0.5, 0.25]] * 2), 10**9)
    model = candidate_with("all", statistic, estimate, PNR(), 2, "thermal")
    data = measured(histograms={"all": (statistic, Table((0,), np.array([300, 400, 300])))})
    return assess([model], [data])


def test_a_grouping_of_clicks_gives_their_mean_and_spread():
    found = findings(Groups(((0, 1),)))
    assert found.statistics["all"].quantity == "clicks"
    assert found.total_clicks["experiment"].mean == pytest.approx(1)
    assert found.total_clicks["experiment"].spread == pytest.approx(0.6**0.5)
    assert found.total_clicks["thermal"].spread == pytest.approx(0.5**0.5)


def test_a_grouping_by_another_score_has_a_distance_but_no_total_clicks(monkeypatch):
    monkeypatch.setitem(GROUP_STATISTICS._entries, "parity", Parity)
    found = findings(Parity(((0, 1),)))
    assert found.statistics["all"].quantity == "parity"
    assert found.total_clicks == {}
    assert [each.distance for each in found.distances] == pytest.approx([0.1])
