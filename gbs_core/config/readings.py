"""What was read from each file of a study, in one line."""

from collections.abc import Mapping
from dataclasses import replace

from gbs_core.config.study import Study
from gbs_core.io.readers.shots import ShotTotals
from gbs_core.io.wording import counted, printable


def readings(study: Study, whole_files: Mapping[str, str] | None = None) -> dict[str, str]:
    """A line on how each input file was read, by study key.

    `whole_files` has the lines of shot files that were read to their end.
    """
    lines = {key: notes.line() for key, notes in study.files.notes.items()}
    for data in study.data_sets:
        lines |= {key: shots_reading(v, study.setup.modes) for key, v in data.first_shots.items()}
    return lines | dict(whole_files or {})


def reading_lines(study: Study) -> list[str]:
    return [
        f"Read {key} from {printable(study.files.records[key]['file'])}: {line}."
        for key, line in readings(study).items()
    ]


def shots_reading(totals: ShotTotals, modes: int) -> str:
    shots, outputs = counted(totals.shots, "shot"), counted(modes, "output")
    mean = f"mean clicks {totals.clicks / totals.shots:.6g}"
    facts = [f"{shots} of {outputs}", mean]
    if not totals.is_complete:
        facts = [f"shots of {outputs}", f"{mean} in the first {shots}"]
    return replace(totals.notes, facts=facts).line()
