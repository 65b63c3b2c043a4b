"""The comparison with imitations in summary.json, from the stores of a study."""

from functools import partial

import numpy as np

from gbs_core.config.imitations import Imitation
from gbs_core.config.study import Study
from gbs_core.data.moments import MeasuredMoments
from gbs_core.infer.findings import Findings
from gbs_core.infer.moment_noise import ShotNoise
from gbs_core.infer.records import ImitationInfo
from gbs_core.infer.scores.scoreboard import Scoreboard
from gbs_core.io import stores
from gbs_core.io.paths import ResultPaths
from gbs_core.model.detectors.kinds import detector_from_parameters
from gbs_core.model.hypotheses import hypothesis_of
from gbs_core.pipeline.state import State
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.shots.imitations import IDEAL


def scoreboard_of(study: Study) -> Scoreboard:
    ideal = [model for model in study.models if hypothesis_of(model) == IDEAL]
    return Scoreboard(ideal if study.imitations else [])


def imitation_info(
    found: Findings, study: Study, imitation: Imitation, paths: ResultPaths
) -> ImitationInfo:
    """It also passes on what the sampler had to say."""
    path = paths.counts(imitation.name, imitation.detector, next(iter(study.statistics)))
    attributes = stores.verified_attributes(path)
    found.remarks += attributes.get("warnings", [])
    return ImitationInfo(
        kind=imitation.kind, detector=imitation.detector, shots=attributes["patterns"]
    )


def add_scores(board: Scoreboard, found: Findings, study: Study, paths: ResultPaths) -> None:
    """Those of moments and of patterns. `found` already holds the tests of correlations."""
    clicks, logs = {}, {}
    for data in study.data_sets if board.models else ():
        name, detector, moments = data.name, data.detector, data.measured_moments(paths)
        for test in found.correlations:
            if moments and test.data == name and test.model in board.models:
                store = stores.read_store(paths.correlations(test.model, detector, name))
                noise = partial(_model_noise, paths, test.model, detector, moments)
                predicted = store[f"{test.statistic}_predicted"].values
                board.add_moments(test, predicted, moments.among_paired(), noise)
        if data.exact_outputs:
            shots = stores.read_store(paths.patterns(name, detector))["patterns"].values
            clicks[name] = shots.sum(axis=1, dtype=np.int64)
            own = {m: paths.pattern_probabilities(m, detector, name) for m in board.models}
            logs[name] = {m: stores.read_store(p)["log_probability"].values for m, p in own.items()}
    if clicks:
        board.add_patterns(study.data_sets[0].detector, clicks, logs)


def _model_noise(paths: ResultPaths, model: str, name: str, moments: MeasuredMoments) -> ShotNoise:
    state = State.read(paths.state(model))
    detector = detector_from_parameters(state.parameters["detectors"]["."][name])
    light, detector = state.light.marginal(moments.paired), detector.marginal(moments.paired)
    exact = exact_moments(light, detector, moments.among_paired().triples)
    return ShotNoise.of(light, detector, exact)
