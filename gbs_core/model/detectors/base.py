"""What every detector is: its response P(clicks | photons)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from scipy import special

from gbs_core.arguments import check_instance, real_array, real_number, whole_number
from gbs_core.arrays import FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.detectors.bank import DetectorBank, check_outputs

MAX_DARK_COUNTS = 10.0
_SHORTCUTS = ("closed_form", "sees_every_photon", "saturates_at", "can_give")

PER_OUTPUT = {"per_output": True}
"""The metadata of a field that takes a number, or a sequence with one number for each output."""


class ClosedForm(NamedTuple):
    """A response for which exact probabilities and moments have formulas of their own."""

    kind: Literal["photons", "bins", "dead time"]
    parameter: float = 0


@dataclass(frozen=True)
class Detector(ABC):
    """A detector, as a frozen dataclass whose fields are its study keys.

    A subclass defines `max_clicks` and `_photon_response`, and every method then works from the
    response alone. The other members are shortcuts that hold for one particular response, so a
    subclass that changes the response does not inherit them.

    Dark counts act as a Poisson number of extra photons, with the given mean per window.

    A detector whose parameters differ between outputs has no response of its own. A `DetectorBank`
    gives each output's, and the shortcuts say what holds for all of them.
    """

    title: ClassVar[str] = ""
    """Names the model in the report. It may hold `{field}`."""

    dark_counts: float = field(default=0.0, kw_only=True, metadata=PER_OUTPUT)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # By the order of look-up, so that a mixin counts too.
        for name in _SHORTCUTS:
            for base in cls.__mro__:
                if name in vars(base):
                    break
                if vars(base).keys() & {"_photon_response", "response"}:
                    setattr(cls, name, vars(Detector)[name])
                    break

    def __post_init__(self) -> None:
        advice = f"give the mean number per window, from 0 to {MAX_DARK_COUNTS:g}"
        self._set_numbers("dark_counts", MAX_DARK_COUNTS, advice)

    def _set_numbers(self, key: str, highest: float, advice: str) -> None:
        """Checks a `PER_OUTPUT` field, and makes it a float or a tuple."""
        given = getattr(self, key)
        is_list = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
        values = real_array(key, given) if is_list else np.array(real_number(key, given))
        if values.ndim > 1 or not values.size:
            raise InputError(f"{key}: got shape {values.shape}; give a number, or one per output.")
        if (wrong := values[~((values >= 0) & (values <= highest))]).size:
            raise InputError(f"{key}: got {wrong[0]}; {advice}.")
        object.__setattr__(self, key, tuple(values.tolist()) if is_list else float(values))

    @property
    def per_output(self) -> dict[str, tuple[float, ...]]:
        """The parameters that have a value for each output."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata == PER_OUTPUT}
        return {name: value for name, value in values.items() if isinstance(value, tuple)}

    def at(self, output: int) -> "Detector":
        """Select the detector of one output, where the parameters differ between outputs.

        Parameters
        ----------
        output : int
            Counted from 0.

        Returns
        -------
        Detector
            It has one number for each parameter.
        """
        output_parameters: dict[str, Any] = {
            key: values[output] for key, values in self.per_output.items()
        }
        return replace(self, **output_parameters) if output_parameters else self

    @property
    @abstractmethod
    def max_clicks(self) -> int | None:
        """The most clicks that one window can hold, or None for no limit."""

    @abstractmethod
    def _photon_response(self, max_photons: int) -> FloatArray:
        """The response without dark counts."""

    def response(self, max_photons: int) -> FloatArray:
        """Compute P(clicks | photons), including dark counts.

        Parameters
        ----------
        max_photons : int
            The largest photon number.

        Returns
        -------
        numpy.ndarray
            A row for each click number and a column for each photon number, both from 0. Each
            column sums to 1.
        """
        if self.per_output:
            raise InputError(
                f"{next(iter(self.per_output))}: it differs between outputs, and this needs one "
                "detector. Give one number, or choose an output with detector.at(output)."
            )
        # Responses are cached by the fields, so two detectors must not differ in anything else.
        if undeclared := vars(self).keys() - {declared.name for declared in fields(self)}:
            name = next(iter(undeclared))
            raise InputError(f"{type(self).__name__}.{name}: make it a field of the dataclass.")
        return _cached_response(self, whole_number("max_photons", max_photons, 0))

    def without_dark_counts(self) -> "Detector":
        return replace(self, dark_counts=0.0)

    @property
    def response_error(self) -> float:
        """The absolute error of the response, beyond rounding."""
        return 0.0

    @property
    def closed_form(self) -> ClosedForm | None:
        return None

    @property
    def counts_photons(self) -> bool:
        return self.closed_form == ClosedForm("photons")

    @property
    def sees_every_photon(self) -> bool:
        """Whether it is known to click, dark counts apart, exactly when any photon arrives."""
        return self.closed_form is not None

    @property
    def saturates_at(self) -> int | None:
        """The photon number past which the response is only assumed to stay the same."""
        return None

    def can_give(self, clicks: int) -> bool:
        """False only if no light can cause so many clicks."""
        return self.max_clicks is None or clicks <= self.max_clicks

    # gbs 0.3 had the next five methods here. gbs itself asks a `DetectorBank`.

    def check_outputs(self, modes: int) -> None:
        check_outputs(self, modes)

    def marginal(self, outputs: Sequence[int] | IntArray) -> "Detector":
        modes = max((len(values) for values in self.per_output.values()), default=0)
        return DetectorBank(self, modes).marginal(outputs).detector

    def distinct(self, modes: int) -> tuple[list["Detector"], IntArray]:
        return DetectorBank(self, modes).distinct()

    def responses(self, modes: int, max_photons: int) -> FloatArray:
        return DetectorBank(self, modes).responses(max_photons)

    def dark_counts_of(self, modes: int) -> FloatArray:
        return DetectorBank(self, modes).dark_counts


def check_detector(detector: object) -> None:
    advice = "give a detector with its parentheses, such as PNR(), OnOff() or APD(dead_time=0.05)"
    check_instance("detector", detector, Detector, advice)


@lru_cache(maxsize=1024)
def _cached_response(detector: Detector, max_photons: int) -> FloatArray:
    extra = poisson_weights(detector.dark_counts)
    photons = max_photons + len(extra) - 1
    bare = np.asarray(detector._photon_response(photons), dtype=np.float64)
    fits = bare.shape[1:] == (photons + 1,) and len(bare) - 1 <= (detector.max_clicks or math.inf)
    if not (fits and bare.min() > -1e-12 and np.abs(bare.sum(axis=0) - 1).max() < 1e-9):
        raise InputError(
            f"{type(detector).__name__}._photon_response({photons}): return {photons + 1} columns "
            "of probabilities that each sum to 1, and no row past max_clicks."
        )
    response = np.zeros((len(bare), max_photons + 1))
    for count, weight in enumerate(extra):
        response += weight * bare[:, count : count + max_photons + 1]
    response.setflags(write=False)
    return response


def poisson_weights(mean: float) -> FloatArray:
    """The Poisson distribution, cut where its tail is below rounding."""
    counts = np.arange(int(mean + 10 * math.sqrt(mean)) + 30)
    weights = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    return np.asarray(weights[: np.flatnonzero(weights > 1e-18)[-1] + 1])
