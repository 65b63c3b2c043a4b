"""Makes a module an installed extension of the commands that a test runs."""

import os


def install(folder, module, source):
    """Returns the options with which `Lab` commands see it."""
    (folder / f"{module}.py").write_text(source, encoding="utf-8")
    package = folder / f"{module}-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(f"[gbs.extensions]\nlab = {module}\n")
    paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {"env": {"PYTHONPATH": os.pathsep.join(paths)}}
