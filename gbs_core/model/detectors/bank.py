"""The detectors on all outputs of a device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.errors import InputError

if TYPE_CHECKING:
    from gbs_core.model.detectors.base import Detector


@dataclass(frozen=True)
class DetectorBank:
    """Whatever depends on which output a detector is on is asked of the bank."""

    detector: "Detector"
    """As the user described it: each parameter has one value for all outputs, or one for each."""
    modes: int
    name: str = ""
    """Its name in a study."""

    def __post_init__(self) -> None:
        check_outputs(self.detector, self.modes)

    @property
    def max_clicks(self) -> int | None:
        """The most clicks that any output can give, or None for no limit."""
        return self.detector.max_clicks

    @property
    def dark_counts(self) -> FloatArray:
        """The mean of each output."""
        return self.values_of("dark_counts")

    def values_of(self, field: str) -> FloatArray:
        """The value of one of the detector's parameters on each output."""
        values = np.asarray(getattr(self.detector, field), dtype=np.float64)
        return np.broadcast_to(values, (self.modes,))

    def with_fields(self, **fields: Any) -> "DetectorBank":
        return replace(self, detector=replace(self.detector, **fields))

    def marginal(self, outputs: Sequence[int] | IntArray) -> "DetectorBank":
        """The detectors of some outputs, in the order given."""
        fields: dict[str, Any] = {}
        for field, values in self.detector.per_output.items():
            fields[field] = [values[output] for output in outputs]
        detector = replace(self.detector, **fields) if fields else self.detector
        return DetectorBank(detector, len(outputs), self.name)

    def distinct(self) -> tuple[list["Detector"], IntArray]:
        """The different detectors, and for each output the index of its own among them."""
        if not self.detector.per_output:
            return [self.detector], np.zeros(self.modes, dtype=np.int64)
        table = np.array(list(self.detector.per_output.values())).T
        _, first, index = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return [self.detector.at(output) for output in first], index.ravel()

    def responses(self, max_photons: int) -> FloatArray:
        """P(clicks | photons) as (outputs, clicks, photons). If all are alike, there is one."""
        detectors, index = self.distinct()
        responses = [detector.response(max_photons) for detector in detectors]
        if len(responses) == 1:
            return responses[0][None]
        rows = max(len(response) for response in responses)
        padded = [np.pad(response, ((0, rows - len(response)), (0, 0))) for response in responses]
        return np.array(padded)[index]


def check_outputs(detector: "Detector", modes: int) -> None:
    for key, values in detector.per_output.items():
        if len(values) != modes:
            raise InputError(
                f"{key}: got {len(values)} values for {modes} outputs; give one number, or one "
                "for each output."
            )
