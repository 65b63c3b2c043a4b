from typing import Any

from gbs_core._infrastructure.terminal import say


def print_verdict(summary: dict[str, Any]) -> None:
    for row in [*summary["verdicts"], *summary["warnings"]]:
        say(str(row))
