"""A study's imitations: further sets of shots, each read and tested like an experiment."""

from collections.abc import Mapping, Sequence

from gbs_core.config.data_source import DataSource, as_selection
from gbs_core.config.experiment import checked_shot_files, detector_name
from gbs_core.config.inputs import InputFiles
from gbs_core.config.schema import (
    DEFAULT_TRIPLES,
    ImitationConfig,
)
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector
from gbs_core.model.hypotheses import HYPOTHESES, is_fitted
from gbs_core.model.registry import EXPERIMENT
from gbs_core.predict.shots.imitations import IDEAL, source_hypothesis

_KEYS_OF_FILES = {"patterns", "format", "selected_clicks"}


def check_imitations(configs: Mapping[str, ImitationConfig], hypotheses: Sequence[str]) -> None:
    """All that needs no data."""
    reserved = {name.casefold() for name in (EXPERIMENT, *HYPOTHESES)}
    for name, config in configs.items():
        key = f"imitations.{name}"
        if name.casefold() in reserved or is_fitted(name.casefold()):
            raise InputError(f"{key}: this name is reserved; choose another.")
        if (config.kind is None) == (config.patterns is None):
            raise InputError(f"{key}: give either a kind, such as moment-matched, or patterns.")
        if unused := config.model_fields_set & (_KEYS_OF_FILES if config.kind else {"shots"}):
            owner = "shots from files" if config.kind else "shots that gbs draws"
            raise InputError(f"{key}.{min(unused)}: this key is only for {owner}; remove it.")
        for needed in (IDEAL, source_hypothesis(config.kind or IDEAL)):
            if needed not in hypotheses:
                raise InputError(f"{key}: it needs {needed} light; add that to hypotheses.")


def resolve_imitation(
    name: str,
    given: ImitationConfig,
    experiment: DataSource | None,
    files: InputFiles,
    modes: int,
    detectors: Mapping[str, Detector],
) -> DataSource:
    key = f"imitations.{name}"
    measured_by = experiment.detector if experiment else None
    detector = detector_name(key, given.detector or measured_by, detectors)
    if measured_by not in (None, detector):
        raise InputError(
            f"{key}.detector: got {detector!r}, but it is compared with the experiment, whose "
            f"detector is {measured_by}. Remove the key."
        )
    shot_files, first_shots = checked_shot_files(
        key, given, files, modes, detectors[detector].max_clicks
    )
    selection = as_selection(given.selected_clicks)
    pattern_test = experiment.pattern_test if experiment else None
    if pattern_test is not None:
        # A selection changes the distribution of some outputs alone.
        is_known = selection is None or len(pattern_test.outputs.outputs[0]) == modes
        pattern_test = pattern_test.within(selection) if is_known else None
    parameters = given.model_dump(exclude=_KEYS_OF_FILES if given.kind else {"patterns", "shots"})
    records = {file_key: files.records[file_key] for file_key in first_shots}
    # It is counted as the experiment is, so that the two can be compared.
    return DataSource(
        name=name,
        role="imitation",
        key=key,
        parameters=parameters | {"detector": detector, "files": records},
        detector=detector,
        shot_files=shot_files,
        first_shots=first_shots,
        record_format=given.format,
        selection=selection,
        wants_correlations=experiment is None
        or experiment.wants_correlations
        or experiment.has_moments,
        triples=experiment.triples if experiment else DEFAULT_TRIPLES,
        paired_outputs=experiment.paired_outputs if experiment else None,
        pattern_test=pattern_test,
        kind=given.kind,
        drawn_shots=given.shots if given.kind else 0,
    )
