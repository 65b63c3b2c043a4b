"""A study's imitations: further sets of shots, each read and tested like an experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gbs_core.config.experiment import (
    Experiment,
    checked_shot_files,
    detector_name,
)
from gbs_core.config.inputs import InputFiles
from gbs_core.config.schema import ExperimentConfig, ImitationConfig, SelectionConfig
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector
from gbs_core.model.hypotheses import HYPOTHESES, is_fitted
from gbs_core.model.registry import EXPERIMENT
from gbs_core.predict.shots.imitations import IDEAL, source_hypothesis

_KEYS_OF_FILES = {"patterns", "format", "selected_clicks"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Imitation(Experiment):
    kind: str | None
    """None for shots from files."""
    drawn_shots: int
    experiment: Experiment | None
    """The one that it is set beside."""

    @property
    def has_shots(self) -> bool:
        return True

    def estimated_shots(self, modes: int) -> int:
        return self.drawn_shots or super().estimated_shots(modes)

    @property
    def kept_selections(self) -> list[SelectionConfig]:
        return super().kept_selections + (
            self.experiment.kept_selections if self.experiment else []
        )


def check_imitations(configs: Mapping[str, ImitationConfig], hypotheses: Sequence[str]) -> None:
    """All that needs no data."""
    reserved = {name.casefold() for name in (EXPERIMENT, *HYPOTHESES)}
    for name, config in configs.items():
        key = f"imitations.{name}"
        if name.casefold() in reserved or is_fitted(name.casefold()):
            raise InputError(f"{key}: this name is reserved; choose another.")
        if (config.kind is None) == (config.patterns is None):
            raise InputError(f"{key}: give either a kind, such as moment-matched, or patterns.")
        for unused in sorted(
            config.model_fields_set & (_KEYS_OF_FILES if config.kind else {"shots"})
        ):
            owner = "shots from files" if config.kind else "shots that gbs draws"
            raise InputError(f"{key}.{unused}: this key is only for {owner}; remove it.")
        for needed in (IDEAL, source_hypothesis(config.kind or IDEAL)):
            if needed not in hypotheses:
                raise InputError(f"{key}: it needs {needed} light; add that to hypotheses.")


def resolve_imitation(
    name: str,
    given: ImitationConfig,
    experiment: Experiment | None,
    files: InputFiles,
    modes: int,
    detectors: Mapping[str, Detector],
) -> Imitation:
    key = f"imitations.{name}"
    measured_by = experiment.detector if experiment else None
    detector = detector_name(key, given.detector or measured_by, detectors)
    if measured_by not in (None, detector):
        raise InputError(
            f"{key}.detector: got {detector!r}, but it is compared with the experiment, whose "
            f"detector is {measured_by}. Remove the key."
        )
    tests = experiment.config if experiment else ExperimentConfig()
    outputs = experiment.exact_outputs if experiment else None
    if given.selected_clicks and outputs and len(outputs.outputs[0]) < modes:
        outputs = None  # The selection changes the distribution of some outputs alone.
    wants_moments = tests.correlations or bool(experiment and experiment.has_moments)
    config = ExperimentConfig(
        **given.model_dump(include=_KEYS_OF_FILES),
        correlations=wants_moments,
        triples=tests.triples,
        paired_outputs=tests.paired_outputs,
    ).model_copy(update={"exact": tests.exact if outputs else None})
    shot_files, first_shots = checked_shot_files(
        key, config, files, modes, detectors[detector].max_clicks
    )
    parameters = given.model_dump(exclude=_KEYS_OF_FILES if given.kind else {"patterns", "shots"})
    own_files = {each: files.records[each] for each in first_shots}
    return Imitation(
        config,
        detector,
        shot_files,
        first_shots,
        histograms={},
        published_moments=None,
        exact_outputs=outputs,
        parameters=parameters | {"detector": detector, "files": own_files},
        name=name,
        key=key,
        kind=given.kind,
        drawn_shots=given.shots if given.kind else 0,
        experiment=experiment,
    )
