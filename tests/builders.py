"""The package's own types, from the plain objects that tests have at hand."""

from gbs_core.data.data_set import Counts, Data
from gbs_core.infer.candidates import Candidate, PredictedTable
from gbs_core.infer.fit.problem import Problem
from gbs_core.model.device import Device
from gbs_core.model.model import Model


def measured(moments=None, histograms=None):
    """`histograms` has a statistic and its table by name."""
    tables = {
        name: Counts(statistic, table, int(table.values.sum()))
        for name, (statistic, table) in (histograms or {}).items()
    }
    return Data("experiment", "measured", tables=tables, moments=moments)


def problem_of(device, detector, plan, moments=None, histograms=None, **options):
    return Problem(Model.of(device, detector), measured(moments, histograms), plan, **options)


def candidate_with(name, statistic, estimate, detector, modes, hypothesis):
    """A candidate that has a given table, whatever its own device would predict."""
    model = Model.of(Device.haar(modes, 1, 0.5), detector, hypothesis)
    return Candidate(model, {name: PredictedTable(statistic, estimate)})
