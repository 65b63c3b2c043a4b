"""Runs the scripts of this folder.

A script is a module of a group that defines `main(parser)`, which adds its options and may return
an exit status, or `measure()`, which returns rows for the table of ratios.
"""

import argparse
import ast
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from benchmarks.ratios import print_ratios

FOLDER = Path(__file__).parent
GROUPS = ("speed", "statistics", "figures")
USAGE = """\
usage: python -m benchmarks GROUP NAME [options]   one script; --help describes it
       python -m benchmarks speed all              every speed that has a baseline, in one table
       python -m benchmarks NAME [NAME ...]        some of those"""


@dataclass(frozen=True)
class Script:
    module: str
    summary: str
    has_ratios: bool

    def load(self) -> ModuleType:
        return import_module(self.module)


def parsed(path: Path) -> tuple[str, set[str]]:
    """A module's first line and its functions. Importing it would take seconds."""
    tree = ast.parse(path.read_bytes())
    functions = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
    return (ast.get_docstring(tree) or "").partition("\n")[0], functions


def scripts_of(group: str) -> dict[str, Script]:
    scripts = {}
    for path in sorted((FOLDER / group).glob("[a-z]*.py")):
        summary, functions = parsed(path)
        if functions & {"main", "measure"}:
            module = f"benchmarks.{group}.{path.stem}"
            scripts[path.stem.replace("_", "-")] = Script(module, summary, "measure" in functions)
    return scripts


def listing(*groups: str) -> str:
    lines = [USAGE]
    for group in groups:
        lines += ["", f"{group}: {parsed(FOLDER / group / '__init__.py')[0]}"]
        lines += [f"  {name:<25}{script.summary}" for name, script in scripts_of(group).items()]
    return "\n".join(lines)


def run(group: str, name: str, options: list[str]) -> int | None:
    module = scripts_of(group)[name].load()
    parser = argparse.ArgumentParser(
        prog=f"python -m benchmarks {group} {name}",
        description=module.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    sys.argv[1:] = options
    if hasattr(module, "main"):
        return module.main(parser)
    parser.parse_args()
    return print_ratios([module.measure])


def main(words: list[str]) -> int | None:
    compared = {name: script for name, script in scripts_of("speed").items() if script.has_ratios}
    match words:
        case [] | ["-h" | "--help"]:
            print(listing(*GROUPS))
        case [group] | [group, "-h" | "--help"] if group in GROUPS:
            print(listing(group))
        case ["speed", "all"]:
            print_ratios(script.load().measure for script in compared.values())
        case [group, name, *options] if group in GROUPS and name in scripts_of(group):
            return run(group, name, options)
        case names if compared.keys() >= set(names):
            print_ratios(compared[name].load().measure for name in names)
        case _:
            print(f"There is no benchmark `{' '.join(words)}`.", file=sys.stderr)
            print(listing(*GROUPS), file=sys.stderr)
            return 2
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
