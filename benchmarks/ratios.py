"""The table in which speeds stand beside their baselines."""

from collections.abc import Callable, Iterable

Ratio = tuple[str, float, float]
"""A label, a ratio and its target. A row holds when its ratio is at least its target."""


def print_ratios(measurements: Iterable[Callable[[], list[Ratio]]]) -> None:
    print("| Work | Ratio | Target | Holds |\n|---|---|---|---|")
    for measure in measurements:
        for label, ratio, target in measure():
            holds = "yes" if ratio >= target else "no"
            print(f"| {label} | {ratio:.3g} | {target:.3g} | {holds} |", flush=True)
