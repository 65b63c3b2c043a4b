"""Numbers and names as a reader sees them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gbs_core.infer.fit.observables import added_observables
from gbs_core.infer.ranking import SPREAD
from gbs_core.infer.records import Outcome, Significance
from gbs_core.io.wording import counted as counted
from gbs_core.model.hypotheses import hypothesis_of, is_fitted
from gbs_core.report.symbols import MINUS, TIMES, power_of_ten

MISSING = "\N{EN DASH}"
MOMENTS = {
    "means": "mean clicks of each output",
    "covariances": "covariances of pairs",
    "cumulants": "cumulants of triples",
}

_NOT_GROUPINGS = {
    "orbits": "orbits",
    "patterns": "exact pattern probabilities",
    SPREAD: f"the {SPREAD}",
}
_SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Finding:
    lead: str
    text: str


def number(value: float | None, digits: int = 3) -> str:
    """A number as text, with so many significant digits."""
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


def rough(value: float | None) -> str:
    return number(value, 2)


def percent(share: float | None) -> str:
    if share is None:
        return MISSING
    return (
        f"{100 * share:,.0f}%" if share >= 0.0995 else f"{100 * share:.{2 - (share >= 0.00995)}f}%"
    )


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


def unbroken(text: str) -> str:
    """Keeps each value on one line with its error."""
    return text.replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")


def whole(value: int | None) -> str:
    return MISSING if value is None else f"{value:,}"


def score(z: float | None) -> str:
    return MISSING if z is None else f"{z:z,.{1 if abs(z) < 100 else 0}f}".replace("-", MINUS)


def p_value(p: float | None) -> str:
    return f"< {power_of_ten(-300)}" if p is not None and p < _SMALLEST_P else number(p, 2)


def listing(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def model_in_words(model: str) -> str:
    """What stands before "light"."""
    hypothesis = hypothesis_of(model)
    return f"fitted {hypothesis}" if is_fitted(model) else hypothesis


def flagged(text: str, test: Outcome) -> str:
    return text if test.checks_passed else f"{text} (doubtful)"


def binning(test: Significance) -> str:
    """What a test looks at, in a word or three."""
    if test.doubles is None:
        return test.statistic or ""
    return f"orbits, {counted(test.doubles, 'double')}"


def binning_in_words(statistic: str | None, doubles: int | None = None) -> str:
    if doubles is not None:
        return f"orbits with {counted(doubles, 'double')}"
    if statistic in MOMENTS:
        return f"the {MOMENTS[statistic]}"
    if statistic in added_observables():
        return f"the observable “{statistic}”"
    return _NOT_GROUPINGS.get(statistic or "", f"the grouping “{statistic}”")
