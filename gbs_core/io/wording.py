"""Sizes, physics and lists, in few words."""

from collections.abc import Mapping, Sequence
from typing import Any

_LIGHT_KEYS = (
    *("squeezing", "mean_photons", "thermalization", "efficiency", "transmission_scale"),
    *("squeezing_phase", "displacement", "indistinguishability", "spectral_weights"),
)
_SUMS = {"ensemble": "samples", "counts": "pattern counts", "direct": "direct estimates"}


def size_text(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def first_few(items: Sequence[str], separator: str = ", ") -> str:
    return separator.join(items[:3]) + (f" and {len(items) - 3} more" if len(items) > 3 else "")


def printable(text: str) -> str:
    """Text from someone else's files must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def physics_text(parameters: Mapping[str, Any] | None) -> str:
    """Enough of an accumulator's parameters to tell it from its neighbours."""
    if parameters is None:
        return "no readable snapshot"
    try:
        device, detector = parameters["device"], dict(parameters["detector"])
        matrix = (
            f"{device['interferometer']} {device['matrix_sha256'][:8]}"
            if "matrix_sha256" in device
            else f"Haar seed {device['interferometer_seed']}"
        )
        light = {key: device[key] for key in _LIGHT_KEYS if key in device}
        parts = [
            f"{parameters['hypothesis']} {_SUMS[parameters['kind']]}",
            ", ".join([f"{device['modes']} modes", matrix, *_settings(light)]),
            ", ".join([detector.pop("kind"), *_settings(detector)]),
        ]
        if statistic := parameters.get("statistic"):
            groups = statistic.get("outputs")
            parts.append(counted(len(groups), "group") if groups else statistic["kind"])
        return "; ".join(parts)
    except (KeyError, TypeError, ValueError, AttributeError):
        return "unknown physics"


def _settings(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{key} {value:.4g}" if isinstance(value, int | float) else f"{key} listed"
        for key, value in values.items()
        if value or key == "indistinguishability"
    ]
