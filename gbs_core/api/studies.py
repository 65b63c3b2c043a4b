"""Running a study from Python."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gbs_core.api.prediction import warn
from gbs_core.api.results import StudyResults, checked_path, open_results
from gbs_core.api.study_keys import StudyKeys
from gbs_core.arguments import check_instance, checked_flag, whole_number
from gbs_core.config.parsing import parse_config
from gbs_core.config.study import name_of, with_setting
from gbs_core.config.yaml_text import read_study_mapping
from gbs_core.errors import InputError, RunError
from gbs_core.io.paths import ResultPaths
from gbs_core.io.system_errors import system_error

_ERROR = "Error: "
_STOP_SECONDS = 30


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    results: str | os.PathLike[str] = "results",
    *,
    settings: Mapping[str, Any] | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> StudyResults:
    """Run a study as `gbs run` does, computing only what is not yet stored.

    Parameters
    ----------
    study : path or dict
        A study file, or a dictionary with the same keys. A dictionary may hold an array wherever
        a file is expected, a `Device` as `device`, and detector objects under `detectors`. Its
        relative paths start from the working directory, and its default `name` is `study`.
    results : path
        The results go into `<results>/<name>`. Running the same name again replaces them.
    settings : dict, optional
        Values to replace, by dotted key, as in `{"ensemble.samples": 1e7}`. None removes a key.
    cores : int, optional
        How many cores to use. By default, all.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    StudyResults
        The verdict, the tests as tables, the stores and the figures.

    Raises
    ------
    InputError
        If the study or its data are wrong.
    RunError
        If the machine, the disk or the cluster fails.

    Warns
    -----
    SelfCheckWarning
        For each warning of the report.

    Notes
    -----
    The workflow runs in a process of its own, so a script needs no `__main__` guard. An
    interrupt stops it, and the same call resumes from there. Arrays are saved under
    `<results>/<name>/arrays`, so that the study can be exported and run again.

    Examples
    --------
    >>> from gbs_core import PNR, Device, run_study, sample_patterns
    >>> device = Device.haar(6, 3, squeezing=0.5, efficiency=0.7)
    >>> study = {
    ...     "name": "lab",
    ...     "device": device,
    ...     "detectors": {"pnr": PNR()},
    ...     "hypotheses": ["squeezed", "thermal"],
    ...     "groups": {"total": 1},
    ...     "orbits": False,
    ...     "classical": {"patterns": 0},
    ...     "figures": False,
    ...     "experiment": {"patterns": sample_patterns(device, PNR(), 10_000, source="thermal")},
    ... }
    >>> results = run_study(study, results="results", progress=False)
    >>> results.verdicts.set_index("model").verdict.to_dict()
    {'squeezed': 'rejected', 'thermal': 'consistent'}
    """
    root, progress = checked_path("results", results).absolute(), checked_flag("progress", progress)
    cores = None if cores is None else whole_number("cores", cores, 1)
    settings = {} if settings is None else settings
    check_instance("settings", settings, Mapping, 'give values by dotted key, as in {"seed": 2}')
    if isinstance(study, Mapping):
        path, mapping = Path("study.yaml"), study
    else:
        mapping = read_study_mapping(path := checked_path("study", study))

    def plain(keys: StudyKeys) -> dict[str, Any]:
        study_mapping = keys.plain(mapping)
        for key, value in settings.items():
            study_mapping = with_setting(study_mapping, str(key), keys.plain(value, str(key)))
        return dict(study_mapping)

    # The name says where the arrays go, and is known only once the keys are checked.
    paths = ResultPaths(root / name_of(parse_config(plain(StudyKeys(root))), path))
    keys = StudyKeys(paths.arrays)
    request = {"study": plain(keys), "path": str(path), "results": str(root), "cores": cores}
    try:
        paths.check_no_file_in_the_way()
        keys.save_arrays()
    except OSError as error:
        raise system_error(error, root) or error from None
    _run_in_another_process(text := json.dumps(request), progress)
    keys.remove_earlier_arrays(text)
    outcome = open_results(paths.folder)
    warn(outcome.warnings)
    return outcome


def _run_in_another_process(request: str, progress: bool) -> None:
    """Snakemake and Dask take over the signals, the event loop and the working directory.

    The process has a session of its own, so that Ctrl-C reaches it only once: it stops when its
    input is closed, which also happens if this process dies.
    """
    search_path = os.pathsep.join([*filter(None, sys.path), str(Path(__file__).parents[2])])
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "gbs_core", "run-from-python"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": search_path, "PYTHONIOENCODING": "utf-8"},
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )
    assert process.stdin is not None
    assert process.stderr is not None
    said, error = "", ""
    try:
        with suppress(BrokenPipeError):  # Its messages say why it ended early.
            print(request, file=process.stdin, flush=True)
        for line in process.stderr:
            if error or line.startswith(_ERROR):
                error += line
            elif progress:
                print(line, end="", file=sys.stderr, flush=True)
            said = (said + line)[-2000:]
        process.wait()
    finally:
        try:
            with suppress(subprocess.TimeoutExpired, BrokenPipeError):
                process.communicate(timeout=_STOP_SECONDS)
        finally:
            process.kill()
            process.wait()
    if process.returncode:
        message = error.removeprefix(_ERROR).strip()
        if process.returncode == 2 and message:
            raise InputError(message)
        raise RunError(
            message or f"The run ended with status {process.returncode}.\n{said}".strip()
        )
