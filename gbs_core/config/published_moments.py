"""The files of published averages that a study names."""

from gbs_core.arrays import IntArray
from gbs_core.config.inputs import InputFiles
from gbs_core.config.schema import ExperimentConfig
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.published import MOMENT_KEYS, PublishedAverages, check_lower_moments
from gbs_core.errors import InputError, under
from gbs_core.io.readers.arrays import read_real_array
from gbs_core.io.wording import counted


def published_moments(
    config: ExperimentConfig,
    files: InputFiles,
    modes: int,
    max_clicks: int | None,
    shots: int,
    seed: int,
    paired: IntArray,
) -> MeasuredMoments | None:
    check_lower_moments([key for key in MOMENT_KEYS if getattr(config, key)], "experiment.")
    if config.mode_means is None:
        return None
    averages, key = PublishedAverages(modes, max_clicks), "experiment.mode_means"
    means = files.fractions(key, config.mode_means)
    with under(key):
        averages.set_means(means)
        if not shots:
            raise InputError("their errors need the number of shots; set experiment.shots.")
        if config.selected_clicks is not None and not config.patterns:
            raise InputError("means of selected shots cannot be tested; remove the key.")
    files.tell(key, f"from {counted(shots, 'shot')}; mean clicks {means.sum():.6g}")
    if config.pair_means is not None:
        _read_pair_means(averages, config.pair_means, files)
    if config.triple_means is None:
        return averages.moments(shots, paired, config.triples, seed)

    key = "experiment.triple_means"
    values = files.numbers(key, config.triple_means)
    with under(key):
        if warning := averages.set_triple_means(values):
            files.notes[key].warnings.append(warning)
    moments = averages.moments(shots, paired, config.triples, seed)
    tested = len(moments.triples)
    files.tell(key, f"taken as i < j < l in lexicographic order; {tested:,} are tested")
    return moments


def _read_pair_means(averages: PublishedAverages, written: str, files: InputFiles) -> None:
    key = "experiment.pair_means"
    path, notes = files.find(key, written), files.notes[key]
    with under(key):
        values = read_real_array(path, notes)
        if warning := averages.set_pair_means(values, str(path)):
            notes.warnings.append(warning)
    pairs = counted(averages.modes * (averages.modes - 1) // 2, "pair")
    if averages.is_list_of_pairs(values):
        files.tell(key, f"{pairs}, taken as i < j row by row")
    else:
        notes.skipped.append("the diagonal")
        files.tell(key, pairs)
