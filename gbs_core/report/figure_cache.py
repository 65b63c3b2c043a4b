"""Each section's figures, drawn again only if something that they were drawn from has changed."""

import hashlib
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, cast

from pydantic import BaseModel, Field

from gbs_core._version import __version__
from gbs_core.infer.records import Summary
from gbs_core.io import stores
from gbs_core.io.archive.contents import stores_of
from gbs_core.io.files import UNFINISHED_PREFIX, remove, replacing, write_json
from gbs_core.io.fingerprints import content_hash, fingerprint
from gbs_core.model.hypotheses import HYPOTHESES
from gbs_core.report.render_helpers import Helper, render_all, started_helpers
from gbs_core.report.results import Results

_INDEX = "index.json"
_FILE_NAME = r"^[0-9a-f]{64}\.(png|pdf)$"
_LONGEST_NAME = 100


class _Figure(BaseModel):
    name: str
    caption: str
    png: str = Field(pattern=_FILE_NAME)
    pdf: str = Field(pattern=_FILE_NAME)
    """Files are named by their hashes."""


class _Section(BaseModel):
    fields: list[str]
    """The fields of the summary that the section's plots looked at."""
    key: str
    figures: list[_Figure]


class _Index(BaseModel):
    sections: dict[str, _Section]


class _WatchedSummary:
    def __init__(self, summary: Summary) -> None:
        self._summary, self.fields = summary, set[str]()

    def __getattr__(self, name: str) -> Any:
        self.fields.update([name] if name in Summary.model_fields else Summary.model_fields)
        return getattr(self._summary, name)


@dataclass(frozen=True)
class DrawingOptions:
    cores: int = 1
    reuse: bool = True
    check_stop: Callable[[], None] = lambda: None


def write_figures(
    results: Results, folder: Path, options: DrawingOptions
) -> dict[str, dict[str, str]]:
    """Returns the caption of each file name, by section."""
    cache, captions = _Cache(results, options), dict[str, dict[str, str]]()
    taken: set[str] = set()
    for title, section in cache.sections().items():
        for figure in section.figures:
            name = _free_name(figure.name, taken)
            taken.add(name)
            for file in (cache.folder / figure.png, cache.folder / figure.pdf):
                shutil.copyfile(file, folder / f"{name}{file.suffix}")
            captions.setdefault(title, {})[name] = figure.caption
    return captions


def discard_figures(folder: Path, keep: frozenset[str] = frozenset()) -> None:
    """Remove figures from the cache, except those in `keep`. Files that are not its own stay."""
    for path in folder.glob("*"):
        is_own = re.match(_FILE_NAME, path.name) or path.name.startswith(UNFINISHED_PREFIX)
        if (is_own or path.name == _INDEX) and path.name not in keep:
            remove(path)
    with suppress(OSError):
        folder.rmdir()


class _Cache:
    def __init__(self, results: Results, options: DrawingOptions) -> None:
        paths = results.paths
        self._results, self._options, self.folder = results, options, paths.figure_cache
        # Plots see the tests' settings only through the summary.
        self._parameters = {
            key: value for key, value in results.parameters.items() if key != "tests"
        }
        self._common = [
            [__version__, metadata.version("matplotlib"), list(HYPOTHESES)],
            [content_hash(file) for file in sorted(Path(__file__).parent.glob("**/[!.]*.py"))],
            {paths.relative(store): stores.digest(store) for store in stores_of(paths)},
            self._parameters,
        ]

    def sections(self) -> dict[str, _Section]:
        known = self._read_index() if self._options.reuse else {}
        sections = {title: section for title, section in known.items() if self._is_current(section)}
        if sections and sections == known:
            return sections
        with started_helpers(self._options.cores) as helpers:
            sections = self._draw(sections, helpers)
        write_json(self.folder / _INDEX, _Index(sections=sections).model_dump())
        discard_figures(self.folder, frozenset([_INDEX, *_files(*sections.values())]))
        return sections

    def _read_index(self) -> dict[str, _Section]:
        with suppress(OSError, ValueError):
            return _Index.model_validate_json((self.folder / _INDEX).read_bytes()).sections
        return {}

    def _key(self, fields: list[str]) -> str:
        return fingerprint(
            [self._common, self._results.summary.model_dump_json(include=set(fields))]
        )

    def _is_current(self, section: _Section) -> bool:
        files = (self.folder / name for name in _files(section))
        is_whole = all(stores.digest(file) == file.stem for file in files)
        return is_whole and section.key == self._key(section.fields)

    def _draw(self, current: dict[str, _Section], helpers: list[Helper]) -> dict[str, _Section]:
        from gbs_core.report import gallery, rendering  # matplotlib takes a second to import.

        settings, sections = self._parameters["figures"], {}
        plots = []
        with rendering.house_style():
            for title, make_plots in gallery.SECTIONS.items():
                if title in current:
                    sections[title] = current[title]
                    continue
                watched = _WatchedSummary(self._results.summary)
                results = self._results.seen_through(cast(Summary, watched), self._parameters)
                plots += [(title, plot) for plot in make_plots(results, settings["scale"])]
                fields = sorted(watched.fields)
                sections[title] = _Section(fields=fields, key=self._key(fields), figures=[])
            figures = [plot.figure for _, plot in plots]
            rendered = render_all(figures, settings["dpi"], helpers, self._options.check_stop)
        for (title, plot), files in zip(plots, rendered, strict=True):
            names = {kind: self._keep(content, kind) for kind, content in files.items()}
            sections[title].figures.append(_Figure(name=plot.name, caption=plot.caption, **names))
        return sections

    def _keep(self, content: bytes, extension: str) -> str:
        path = self.folder / f"{hashlib.sha256(content).hexdigest()}.{extension}"
        with replacing(path) as draft:
            draft.write_bytes(content)
        return path.name


def _files(*sections: _Section) -> Iterator[str]:
    return (
        name
        for section in sections
        for figure in section.figures
        for name in (figure.png, figure.pdf)
    )


def _free_name(wanted: str, taken: set[str]) -> str:
    """A file name that is not yet taken, and that LaTeX and every file system accept."""
    name = stem = re.sub("[^a-z0-9]+", "-", wanted.lower())[:_LONGEST_NAME].strip("-")
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-v{number}"
    return name
