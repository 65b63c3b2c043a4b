"""One run of a study: its lock, its cluster, and the clearing away of stale results."""

import errno
import json
import os
import traceback
from contextlib import ExitStack, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from gbs_core.config.hints import study_hints
from gbs_core.config.study import Study
from gbs_core.errors import InputError, RunError
from gbs_core.execution.cluster import InterruptedRunError
from gbs_core.io import stores
from gbs_core.io.locks import lock_study
from gbs_core.io.paths import STORE_FOLDERS
from gbs_core.io.terminal import duration
from gbs_core.pipeline.job import Context
from gbs_core.pipeline.plan import Plan

_START_SECONDS = 10
_ON_DASK = ("ensemble", "patterns", "direct", "exact")


class Run:
    def __init__(self, study: Study, results: Path, cores: int) -> None:
        self.context = Context(study, Path(os.path.abspath(results)), cores)  # noqa: PTH100
        self.context.before_writing = self._clear_stale
        self.layout = self.context.layout
        self.failure: Exception | None = None
        """The first error of any job, in plain words."""
        self.has_reported = False
        self._resources = ExitStack()
        self._is_locked = self._has_begun = self._is_cleared = False
        self._check_folder()
        self.plan = Plan(self.context)

    def forecast(self) -> list[str]:
        """What would run, why, and about how long."""
        lines, seconds, cores = [], 0.0, self.context.cluster.cores
        for name, reason in self.plan.reasons.items():
            job = self.plan.jobs[name]
            job.rehearse()
            lines.append(f"{name}: {reason}")
            forecasts = job.forecast()
            for each in forecasts:
                seconds += each.processor_seconds / cores
                lines.append(f"    {each.what}: about {duration(each.processor_seconds / cores)}")
            if job.rule in ("ensemble", "patterns") and not forecasts:
                lines.append("    all its samples are stored")
        total = duration(seconds + _START_SECONDS)
        lines.append(f"Jobs to run: {len(self.plan.reasons)}; about {total} with --cores {cores}.")
        return lines + [f"Warning: {hint}" for hint in study_hints(self.context.study)]

    def lock(self) -> None:
        if not self._is_locked:
            self._resources.callback(lock_study(self.layout).release)
            self._is_locked = True

    def void_receipts(self) -> None:
        """Remove those that bear the right name but belong to damaged results."""
        for name in self.plan.reasons:
            if self.plan.receipt(name).exists():
                self.lock()
                self.plan.receipt(name).unlink(missing_ok=True)

    def begin(self) -> None:
        """All that can refuse the run comes here, before any result is touched."""
        if self._has_begun:
            return
        due = [self.plan.jobs[name] for name in self.plan.reasons]
        with threadpool_limits(self.context.cluster.cores):
            for job in due:
                job.rehearse()
        self.lock()
        self._has_begun = True
        self._resources.callback(self.context.cluster.close)
        if any(job.rule == "exact" or job.forecast() for job in due if job.rule in _ON_DASK):
            if self.context.cluster.address:
                self.context.cluster.connect()
            else:
                self.context.cluster.warm_up()

    def execute(self, name: str) -> None:
        job = self.plan.jobs[name]
        try:
            self.context.check_stop()
            if job.rule != "experiment":  # Bad shots must leave earlier results as they are.
                self._clear_stale()
            # The workers have the cores while they sample.
            with threadpool_limits(1 if job.rule in _ON_DASK else self.context.cluster.cores):
                others = job.work()
            self.plan.write_receipt(job, others or ())
        except Exception as error:
            self.failure = self.failure or self.explained(error)
            raise

    def close(self) -> None:
        self.context.stop.set()
        self._resources.close()

    def explained(self, error: Exception) -> Exception:
        if self.context.stop.is_set():
            return InterruptedRunError()
        if isinstance(error, InputError | RunError):
            return error
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return RunError(
                f"The disk under {self.context.results} is full ({error.strerror}). Free some "
                "space; the same command then resumes."
            )
        if isinstance(error, PermissionError):
            return RunError(f"{error.filename} may not be written. Choose another results folder.")
        return RunError("".join(traceback.format_exception(error)).rstrip())

    def _check_folder(self) -> None:
        folder = self.layout.folder
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, and results need a folder. Choose another.")
        if self.layout.study.exists():
            with suppress(json.JSONDecodeError, UnicodeError, KeyError, TypeError):
                stores.check_format(json.loads(self.layout.study.read_bytes()), self.layout.study)
            return
        # A run replaces these, so they must be its own.
        own = (self.layout.figures, self.layout.tables, self.layout.report, self.layout.summary)
        if not self.layout.lock.exists() and (found := [path for path in own if path.exists()]):
            raise InputError(
                f"name: {found[0]} exists and is not from gbs. Move it, or choose another name "
                "or results folder."
            )

    def _clear_stale(self) -> None:
        """Remove what the study no longer gives, so that no interruption can leave it in view."""
        if self._is_cleared:
            return
        layout, plan = self.layout, self.plan
        current = {plan.receipt(name) for name in plan.jobs if name not in plan.reasons}
        for receipt in set(layout.receipts.glob("*")) - current:
            stores.remove(receipt)
        if "report" in plan.reasons:
            for path in (layout.report, layout.figures, layout.tables):
                stores.remove(path)
        if "tests" in plan.reasons:
            stores.remove(layout.summary)
        recipes = {
            path: recipe for job in plan.jobs.values() for path, recipe in job.stores.items()
        }
        for entry in layout.folder.iterdir():
            if entry.name in STORE_FOLDERS or entry == layout.device or _is_draft(entry):
                _prune(entry, recipes)
        description = {
            "format_version": stores.FORMAT_VERSION,
            "versions": stores.package_versions(),
            "parameters": self.context.study.parameters(),
            "accumulators": plan.accumulator_keys(),
        }
        if "report" in plan.reasons:
            stores.write_json(layout.study, description)
        self._is_cleared = True


def _is_draft(path: Path) -> bool:
    return path.name.startswith(stores.UNFINISHED_PREFIX)


def _prune(path: Path, recipes: dict[Path, str]) -> None:
    """Remove stores of another recipe, and folders that this leaves empty. Other files stay."""
    if _is_draft(path):
        stores.remove(path)
    elif path.suffix == ".zarr":
        try:
            recipe = json.loads((path / ".zattrs").read_bytes())["recipe"]
        except (OSError, ValueError, KeyError, TypeError):
            return  # Someone else's, or damaged: its job says so and replaces it.
        if recipe != recipes.get(path):
            stores.remove(path)
    elif path.is_dir() and not path.is_symlink():
        for entry in list(path.iterdir()):
            _prune(entry, recipes)
        with suppress(OSError):
            path.rmdir()
