"""Numbers and names as a reader sees them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Row = dict[str, Any]

MISSING = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
TIMES = "\N{MULTIPLICATION SIGN}"
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
MOMENTS = {
    "means": "mean clicks of each output",
    "covariances": "covariances of pairs",
    "cumulants": "cumulants of triples",
}

_RAISED = str.maketrans("0123456789-", SUPERSCRIPTS)
_SMALLEST_P = 1e-300


def where(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def number(value: float | None, digits: int = 3) -> str:
    """With so many significant digits."""
    if value is None:
        return MISSING
    if value == 0:
        return "0"
    mantissa, written = f"{value:.{digits - 1}e}".split("e")
    exponent = int(written)
    if -4 < exponent < 4:
        text = f"{float(f'{mantissa}e{exponent}'):,.{max(digits - 1 - exponent, 0)}f}"
    else:
        text = f"{mantissa}{TIMES}{power_of_ten(exponent)}"
    return text.replace("-", MINUS)


def with_error(value: float | None, error: float | None) -> str:
    """Both rounded at the error's second digit."""
    if value is None or not error or error < 1e-7 * abs(value):
        return number(value, 6)
    exponent = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if -5 < exponent < 4 else exponent
    value, error = value / 10.0**exponent, error / 10.0**exponent
    places = max(1 - int(f"{error:.1e}".split("e")[1]), 0)
    text = f"{value:z.{places}f} ± {error:.{places}f}".replace("-", MINUS)
    return f"({text}){TIMES}{power_of_ten(exponent)}" if exponent else text


def whole(value: int | None) -> str:
    return MISSING if value is None else f"{value:,}"


def score(z: float | None) -> str:
    return MISSING if z is None else f"{z:z,.{1 if abs(z) < 100 else 0}f}".replace("-", MINUS)


def p_value(p: float | None) -> str:
    return f"< {power_of_ten(-300)}" if p is not None and p < _SMALLEST_P else number(p, 2)


def percent(share: float) -> str:
    return f"{number(100 * share, 2 if share < 0.1 else 3)}%"


def listing(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_doubtful(row: Mapping[str, Any]) -> bool:
    return not row.get("checks_passed", True)


def verdict_of(row: Mapping[str, Any]) -> str:
    return f"{row['verdict']} (doubtful)" if is_doubtful(row) else str(row["verdict"])


def binning(row: Mapping[str, Any]) -> str:
    """What a row's test looks at, in a word or three."""
    if row.get("doubles") is None:
        return str(row["statistic"] or "")
    return f"orbits, {counted(row['doubles'], 'double')}"


def binning_in_words(row: Mapping[str, Any]) -> str:
    statistic = row["statistic"]
    if statistic == "orbits":
        doubles = row.get("doubles")
        return "orbits" if doubles is None else f"orbits with {counted(doubles, 'double')}"
    if statistic == "patterns":
        return "exact pattern probabilities"
    return f"the {MOMENTS[statistic]}" if statistic in MOMENTS else f"the grouping “{statistic}”"


def detector_in_words(parameters: Mapping[str, Any]) -> str:
    kinds = {
        "pnr": "photon-number resolving",
        "on-off": "on-off",
        "click": f"array of {parameters.get('bins')} on-off detectors",
        "apd": "APD",
        "snspd": "SNSPD",
        "table": "measured response table",
    }
    parts = [kinds.get(parameters["kind"], parameters["kind"])]
    for key in ("dead_time", "relaxation_time", "dark_counts"):
        if parameters.get(key):
            parts.append(f"{key.replace('_', ' ')} {parameters[key]:.4g}")
    if parameters.get("pulse_shape"):
        parts.append("given pulse shape")
    return ", ".join(parts)
