"""The study of a fitted device: the given one, with the fitted values in place of its own."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gbs_core.config.parsing import with_value
from gbs_core.config.portable import SHOT_FILE_KEY, STUDY_FILE, describe_source
from gbs_core.config.study import Study, study_of, with_setting
from gbs_core.model.hypotheses import fitted_name
from gbs_core.model.model import Model
from gbs_core.model.parameters import PARAMETERS, PHASES, Values
from gbs_core.model.setups import GraphSetup
from gbs_core.predict.shots.imitations import IDEAL, source_hypothesis

_HEADER = "# Written by the rule `fit` of gbs. Paths are relative to this file.\n"


def fitted_study(study: Study, hypothesis: str, values: Values) -> Study:
    """The study of the fitted device, without its data.

    It is read from the same keys as its file, so the two share their sums.
    """
    keys = describe_source(study, study.files.folder)["study"]
    settings = _settings(study, hypothesis, values)
    return study_of(keys, study.files.folder / STUDY_FILE, settings, with_data=False)


def fitted_study_text(study: Study, hypothesis: str, values: Values, folder: Path) -> str:
    """The YAML text of the fitted device's study, for a file in `folder`."""
    keys = keys_from(study, folder)
    for key, value in _settings(study, hypothesis, values):
        keys = with_setting(keys, key, value)
    text = yaml.safe_dump(keys, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return _HEADER + text


def keys_from(study: Study, folder: Path) -> dict[str, Any]:
    """The study's keys, with the paths that lead from another folder to its files."""
    source = describe_source(study, folder)
    keys, shots = dict(source["study"]), dict[str, list[str]]()
    for key, record in source["files"].items():
        member = record["file"].removeprefix(study.files.paths[key].name)
        written = Path(record["path"]).as_posix() + member
        if listed := SHOT_FILE_KEY.fullmatch(key):
            shots.setdefault(listed[1], []).append(written)
            keys = with_value(keys, listed[1], shots[listed[1]])
        else:
            keys = with_value(keys, key, written)
    return keys


def _settings(study: Study, hypothesis: str, values: Values) -> list[tuple[str, Any]]:
    assert study.experiment is not None
    stem = study.name.encode()[:50].decode(errors="ignore")
    settings: dict[str, Any] = {
        "name": f"{stem}-{fitted_name(hypothesis)}",
        "description": f"The device of {study.name}, fitted as {hypothesis} light. "
        "The p-values here treat the fitted values as exact. For the data that were fitted, use "
        "the p-values of the original study.",
        "hypotheses": [hypothesis],
        "fit": None,
        "sweep": None,
    }
    for imitation in study.imitations:  # Only those that need no other hypothesis can stay.
        if {IDEAL, source_hypothesis(imitation.kind or IDEAL)} != {hypothesis}:
            settings[imitation.key] = None
    model = study.model(study.experiment.detector, hypothesis)
    return list((settings | _fitted_keys(study, model, values)).items())


def _fitted_keys(study: Study, model: Model, values: Values) -> dict[str, Any]:
    """The study keys that describe `model.with_values(values)`."""
    keys = {}
    for name, parameter in PARAMETERS.items():
        if name in values:
            key = parameter.key.replace("detector.", f"detectors.{model.detectors.name}.", 1)
            # YAML takes no NumPy numbers.
            keys[key] = np.asarray(parameter.study_value(model, values[name])).tolist()
    fitted = model.with_values(values).setup
    # `mean_photons` counts the photons after loss, so it would undo a scale. And a complex
    # squeezing holds a phase. So either is replaced by the squeezing and the phase themselves.
    if isinstance(fitted, GraphSetup):
        keys["device.mean_photons"] = fitted.mean_photons
    elif study.config.device.mean_photons or keys.keys() & {"device.squeezing", f"device.{PHASES}"}:
        keys["device.squeezing"] = fitted.fields["squeezing"].tolist()
        keys[f"device.{PHASES}"] = fitted.fields[PHASES].tolist()
        keys["device.layout"] = fitted.layout
    return keys
