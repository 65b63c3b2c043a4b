"""For tests of the commands that need no workflow, on the stored version-1 study."""

import json
import zipfile
from pathlib import Path

from click.testing import CliRunner

from gbs_core.cli import main
from gbs_core.io import stores

FIXTURE = Path(__file__).parent / "data" / "format-v1"
ARCHIVE = FIXTURE / "study.zip"
NAME = "format-v1"
ORBITS = f"{NAME}/orbits/squeezed/onoff.zarr"


def gbs(*arguments, status=0):
    """The command in this process, which saves starting Python each time."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def info(path, status=0):
    return json.loads(gbs("info", path, "--json", status=status).splitlines()[0])


def imported(results):
    gbs("import", ARCHIVE, "--results", results)
    return results


def state_of(folder):
    """Every folder, and every file with its bytes and change time."""
    return {
        path: path.is_file() and (path.read_bytes(), path.stat().st_ctime_ns)
        for path in folder.rglob("*")
        if path.name != ".lock"
    }


def unzipped(folder):
    with zipfile.ZipFile(ARCHIVE) as file:
        file.extractall(folder)
    return folder


def zipped(folder, path, top=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for each in sorted(folder.rglob("*")):
            file.write(each, Path(top) / each.relative_to(folder))
    return path


def snapshot_of(results, store=ORBITS):
    (path,) = (results / "_accumulators" / info(results / store)["accumulator"]).glob("*.zarr")
    return path


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes))


def rewrite(path, **changes):
    """The store with other attributes, and a checksum that fits them."""
    store = stores.read_store(path)
    attributes = {key: value for key, value in store.attrs.items() if key != "checksum"}
    stores.write_store(path, store, attributes | changes)


def truncate(store, variable):
    chunk = next((store / variable).glob("[0-9]*"))
    chunk.write_bytes(chunk.read_bytes()[:-1])
