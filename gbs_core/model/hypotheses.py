"""What a device's sources may emit: squeezed light, or a classical imitation of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.errors import InputError
from gbs_core.model.device import Device
from gbs_core.model.light import Light
from gbs_core.model.registry import Registry


@dataclass(frozen=True)
class Hypothesis:
    light: Callable[[Device], Light]
    stream: int
    """Numbers its random streams. It must never change, or stored sums could not be extended."""
    is_classical: bool
    """Whether |<aa>| <= <a+a> for every source of every device, so that patterns can be drawn."""
    description: str
    """Completes the sentence "<Name> light ..." in the report."""
    ignored_keys: tuple[str, ...] = ()
    """Device keys that its light does not depend on, so that changing them samples nothing."""


class _Hypotheses(Registry[Hypothesis]):
    def register(self, name: str, entry: Hypothesis) -> None:
        if any(entry.stream == known.stream for known in self._entries.values()):
            raise InputError(
                f"hypothesis {name}: stream {entry.stream} is taken, and hypotheses must be "
                "sampled independently; use another number, 100 or more."
            )
        super().register(name, entry)


def light_of(device: Device, hypothesis: str = "squeezed") -> Light:
    """The light that reaches the detectors if the sources are as the hypothesis says."""
    return HYPOTHESES.named(hypothesis).light(device)


def light_with_coherence(device: Device, coherence: FloatArray) -> Light:
    """The device's light if each source has sinh(r)^2 photons and this <aa>, or <ab>."""
    photons = np.sinh(device.squeezing) ** 2
    lossy = np.sqrt(device.efficiency)[:, None] * device.transmission
    if device.sources == "single-mode":
        return Light(lossy, photons, coherence)
    # A two-mode source is (+m, -m) behind the beam splitter [[1, -1], [1, 1]] / sqrt 2.
    first, second = lossy[:, 0::2], lossy[:, 1::2]
    mixed = np.stack([first + second, second - first], axis=2).reshape(lossy.shape)
    opposite = np.stack([coherence, -coherence], axis=1).ravel()
    return Light(mixed / np.sqrt(2), np.repeat(photons, 2), opposite)


def _squeezed(device: Device) -> Light:
    coherence = (1 - device.thermalization) * np.sinh(2 * device.squeezing) / 2
    return light_with_coherence(device, coherence)


def _thermal(device: Device) -> Light:
    return light_with_coherence(device, np.zeros_like(device.squeezing))


def _squashed(device: Device) -> Light:
    return light_with_coherence(device, np.sign(device.squeezing) * np.sinh(device.squeezing) ** 2)


HYPOTHESES = _Hypotheses(
    "hypothesis",
    {
        "squeezed": Hypothesis(_squeezed, 0, False, "is the device as described"),
        "thermal": Hypothesis(
            _thermal, 1, True, "is a classical imitation with no phase", ("thermalization",)
        ),
        "squashed": Hypothesis(
            _squashed,
            2,
            True,
            "is a classical imitation with vacuum noise in one quadrature",
            ("thermalization",),
        ),
    },
)
