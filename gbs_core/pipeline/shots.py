"""`gbs sample`: shots drawn on the cluster, kept as they come, and written as one file."""

import shutil
import threading
from contextlib import closing
from pathlib import Path

from gbs_core._version import __version__
from gbs_core.config.study import Study
from gbs_core.errors import InputError
from gbs_core.execution import tasks
from gbs_core.execution.cluster import Cluster, InterruptedRunError
from gbs_core.io.fingerprints import fingerprint
from gbs_core.io.partial_shots import PartialShots, partial_folders
from gbs_core.io.shot_files import ShotLayout, write_shots
from gbs_core.io.terminal import duration, progress, say
from gbs_core.io.wording import counted, size_text
from gbs_core.pipeline.context import study_cluster
from gbs_core.pipeline.shot_sources import TASK_SECONDS, ShotSource, task_ranges, task_shots
from gbs_core.predict.shots.base import UNASKED_SECONDS


class ShotRun:
    def __init__(self, study: Study, source: ShotSource, shots: int, output: Path) -> None:
        self.study, self.source, self.output = study, source, output
        self.layout = ShotLayout(shots, study.setup.modes, source.sampler.dtype)
        key = fingerprint([source.parameters, shots, __version__])
        self.partial = PartialShots(output, key, self.layout)

    def forecast(self, *, force: bool) -> None:
        """Says what it will take, and refuses what is out of reach."""
        sampler, stored = self.source.sampler, self.partial.recorded().shots
        sampler.check(self.layout.shots)
        seconds = (self.layout.shots - stored) * sampler.seconds_per_shot()
        seconds += sampler.seconds_to_prepare()
        room = (self.layout.shots - stored) * self.layout.shot_bytes
        room += self.layout.least_file_bytes(self.output)
        beyond = f", beyond the {stored:,} drawn before" if stored else ""
        say(
            f"{counted(self.layout.shots - stored, 'shot')} of {self.source.name} for "
            f"{self.source.detector_name}{beyond}: about {duration(seconds)} of processor time, "
            f"and at least {size_text(room)} of disk."
        )
        for remark in sampler.remarks():
            say(remark)
        if seconds > UNASKED_SECONDS and not force:
            raise InputError(
                f"That is over {duration(UNASKED_SECONDS)}. Add --force to go ahead, or ask for "
                f"fewer shots.{sampler.cheaper}"
            )
        if room > (free := shutil.disk_usage(self.output.parent).free) and not force:
            raise InputError(
                f"--output: the disk under {self.output} has only {size_text(free)} free. Choose "
                "another, or ask for fewer shots; if the disk compresses its files, add --force."
            )

    def run(self, cores: int, *, overwrite: bool) -> None:
        partial = self.partial
        try:
            with partial.opened():
                self._draw(cores)
                left_out = partial.progress.left_out
                write_shots(
                    self.output,
                    partial.folder,
                    partial.blocks(),
                    self.layout,
                    self._attributes(left_out),
                    overwrite=overwrite,
                )
                partial.discard()
        except KeyboardInterrupt:
            raise InterruptedRunError from None
        shots, outputs = counted(self.layout.shots, "shot"), counted(self.layout.outputs, "output")
        say(f"Wrote {shots} of {outputs} to {self.output}.")
        if self.source.parameters["max_photons"] is not None:
            say(f"The cap on photons left out another {left_out:,} shots.")
        for folder in partial_folders(self.output):
            say(f"{folder} is from an unfinished run with other settings. It may be removed.")

    def _draw(self, cores: int) -> None:
        partial, source = self.partial, self.source
        if not (missing := self.layout.shots - partial.progress.shots):
            return
        step = task_shots(source.sampler, missing, self.layout.outputs, cores)
        seconds = missing * source.sampler.seconds_per_shot()
        # A worker takes seconds to start, and a small job is over by then.
        useful = int(seconds / TASK_SECONDS) + 1
        workers = min(cores, useful, -(-missing // step))
        with (
            closing(self._cluster(workers)) as cluster,
            progress(f"Drawing {source.name} shots", missing) as advance,
        ):
            source.sampler.prepare()
            cluster.expect(seconds)
            ranges = task_ranges(partial.progress.shots, self.layout.shots, step)
            try:
                for block in cluster.map(tasks.draw_shots, (source.sampler, source.stream), ranges):
                    partial.add(*block)
                    advance(len(block.clicks))
            except InputError:  # The same shot would stop every later attempt.
                partial.discard()
                raise

    def _cluster(self, cores: int) -> Cluster:
        return study_cluster(self.study, cores, self.partial.folder / "dask.log", threading.Event())

    def _attributes(self, left_out: int) -> dict[str, object]:
        return {
            "content": "patterns",
            "data": self.source.name,
            "detector": self.source.detector_name,
            "parameters": self.source.parameters,
            "patterns": self.layout.shots,
            "left_out": left_out,
        }
