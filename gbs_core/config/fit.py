"""From the keys under `fit` to a checked choice of parameters and data."""

from collections.abc import Mapping

from gbs_core.config.data_source import DataSource
from gbs_core.config.schema import FitConfig
from gbs_core.errors import under
from gbs_core.infer.fit.plan import FitPlan, available_targets, plan_fit
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.model import Model
from gbs_core.model.parameters import PARAMETERS


def resolve_fit(
    config: FitConfig, experiment: DataSource, model: Model, statistics: Mapping[str, Statistic]
) -> FitPlan:
    published = experiment.published_moments
    has_published_pairs = published is not None and len(published.covariances) > 0
    groupings = {}
    for name in tested_tables(experiment, statistics):
        statistic = statistics[name]
        if isinstance(statistic, Groups):
            groupings[name] = statistic
    available = available_targets(
        groupings,
        has_means=experiment.has_moments,
        has_pairs=model.modes > 1 and (experiment.tests_correlations or has_published_pairs),
        has_batches=experiment.tests_correlations,
    )
    sources, paired = model.setup.source_count, experiment.paired_outputs
    with under("fit", "."):
        plan = plan_fit(available, model.modes, sources, config.parameters, config.to, paired)
        for name in plan.parameters:
            PARAMETERS[name].given(model)  # It raises if the model lacks the parameter's key.
    return plan


def tested_tables(experiment: DataSource, statistics: Mapping[str, Statistic]) -> list[str]:
    """The statistics that count the clicks of measured shots that were not selected."""
    return [
        name
        for name, statistic in statistics.items()
        if statistic.click_weights
        and experiment.has_counts(name)
        and not experiment.selection_of(name)
    ]
