"""The fits of the example studies, on the published data."""

import pytest

from gbs_core.config.study import load_study
from gbs_core.infer.assess import assess
from gbs_core.infer.candidates import Candidate
from gbs_core.model.detectors import OnOff
from gbs_core.model.model import Model
from gbs_core.pipeline.run import Run
from gbs_core.pipeline.stages.fit import finished_fits
from tests.builders import measured
from tests.reference import ROOT, public_data


def fit_of_example(name, experiment, folder):
    (folder / "data").symlink_to(public_data(experiment).parent)
    (folder / "study.yaml").write_text((ROOT / f"config/{name}.yaml").read_text())
    study = load_study(folder / "study.yaml", [("hypotheses", ["squeezed"])])
    run = Run(study, folder / "results", cores=1)
    run.jobs["experiment"].work()
    run.jobs["fit"].work()
    return finished_fits(run.jobs["fit"])["squeezed"]


@pytest.mark.parametrize(
    ("name", "experiment", "xqsim"),
    [("borealis", "borealis16", (0.9841, 0.0648)), ("borealis72", "borealis72", (0.9861, 0.0507))],
)
def test_borealis_has_the_values_that_xqsim_publishes(name, experiment, xqsim, tmp_path):
    scale, thermalization = fit_of_example(name, experiment, tmp_path).values
    assert scale.value == pytest.approx(xqsim[0], abs=0.001)
    assert thermalization.value == pytest.approx(xqsim[1], abs=0.006)


@pytest.mark.slow
def test_imperfect_light_explains_most_of_the_misfit_of_jiuzhang(tmp_path):
    fit = fit_of_example("jiuzhang1", "jiuzhang1", tmp_path)
    given, *_, fitted = (e.held_out for e in fit.outcome.gains if e.statistic == "covariances")
    assert fitted < min(125, given / 4)
    assert fit.outcome.mean_scale == pytest.approx(1, abs=0.01)
    assert fit.outcome.converged
    study = load_study(tmp_path / "study.yaml")
    model = Model.of(study.setup.device, OnOff()).as_fitted(fit.arrays)
    findings = assess([Candidate(model, fit=fit)], [measured(study.experiment.published_moments)])
    assert [verdict.verdict for verdict in findings.verdicts] == ["rejected"]
