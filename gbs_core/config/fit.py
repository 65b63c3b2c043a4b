"""From the keys under `fit` to a checked choice of parameters and data."""

from collections.abc import Mapping

from gbs_core.config.experiment import Experiment
from gbs_core.config.schema import FitConfig
from gbs_core.errors import InputError, under
from gbs_core.infer.fit.plan import FitPlan, coarsest_first, plan_fit
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.setups import DeviceSetup, SourceSetup


def resolve_fit(
    config: FitConfig,
    experiment: Experiment | None,
    setup: DeviceSetup,
    statistics: Mapping[str, Statistic],
) -> FitPlan:
    if experiment is None:
        raise InputError(
            "fit: there are no measured data to fit to; add an experiment, or remove fit."
        )
    published = experiment.published_moments
    has_pairs = experiment.tests_correlations or (published and len(published.covariances))
    available = ["means"] * experiment.has_moments
    available += ["covariances"] * bool(has_pairs and setup.modes > 1)
    available += measured_groupings(experiment, statistics)
    sources = len(setup.squeezing) * setup.has_sources if isinstance(setup, SourceSetup) else 0
    with under("fit", "."):
        paired = experiment.config.paired_outputs
        return plan_fit(available, setup.modes, sources, config.parameters, config.to, paired)


def measured_groupings(
    experiment: Experiment, statistics: Mapping[str, Statistic]
) -> dict[str, Groups]:
    """Those that count the clicks of unselected shots: the fewest and largest groups first."""
    found = {
        name: each
        for name, each in statistics.items()
        if isinstance(each, Groups) and each.click_weights
        if experiment.has_counts(name) and not experiment.is_selected(name)
    }
    return coarsest_first(found)
