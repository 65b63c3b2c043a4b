"""What a device's sources may emit: squeezed light, or a classical imitation of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gbs_core.arrays import ComplexArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.model.device import Device
from gbs_core.model.light import Light
from gbs_core.model.registry import Registry

_FITTED = "-fitted"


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
    of_state: Callable[[Light], Light] | None = None
    """Its light for a bare Gaussian state. None if it is defined by the sources alone."""


class _Hypotheses(Registry[Hypothesis]):
    hashes_classes = False  # Stored sums are named without them.

    def register(self, name: str, entry: Hypothesis) -> None:
        if any(entry.stream == known.stream for known in self._entries.values()):
            raise InputError(
                f"hypothesis {name}: stream {entry.stream} is taken, and hypotheses must be "
                "sampled independently; use another number, 100 or more."
            )
        if is_fitted(name):
            raise InputError(f"hypothesis {name}: {_FITTED} names fitted models; leave it out.")
        super().register(name, entry)


def fitted_name(hypothesis: str) -> str:
    return hypothesis + _FITTED


def is_fitted(model: str) -> bool:
    return model.endswith(_FITTED)


def hypothesis_of(model: str) -> str:
    """A model is a hypothesis with the device as given, or with the fitted one."""
    return model.removesuffix(_FITTED)


def light_of(device: Device, hypothesis: str = "squeezed") -> Light:
    """The light that reaches the detectors if the sources are as the hypothesis says."""
    return HYPOTHESES.named(hypothesis).light(device)


def light_of_state(state: Light, hypothesis: str) -> Light:
    """The same for light that is given without its sources."""
    return check_defined_for_state(hypothesis)(state)


def check_defined_for_state(hypothesis: str) -> Callable[[Light], Light]:
    if (of_state := HYPOTHESES.named(hypothesis).of_state) is None:
        defined = " or ".join(name for name, entry in HYPOTHESES.items() if entry.of_state)
        raise InputError(
            f"{hypothesis} light is defined by a device's sources, and a bare Gaussian state or "
            f"covariance matrix has none. Use {defined}, or describe the sources and the "
            "interferometer."
        )
    return of_state


def light_with_coherence(device: Device, coherence: FloatArray) -> Light:
    """The device's light if its sources have this <aa>, or <ab>, before their phases.

    `coherence` is shaped like `device.spectral_squeezing`, whose sinh(r)^2 are the photons.
    """
    photons = np.sinh(device.spectral_squeezing) ** 2
    if np.shape(coherence) != photons.shape:
        raise InputError(
            f"coherence: got shape {np.shape(coherence)}; give a value for each spectral mode and "
            f"source, of shape {photons.shape}, such as a function of device.spectral_squeezing."
        )
    arms = 1 if device.sources == "single-mode" else 2
    phases = device.squeezing_phase * coherence.any(axis=0)  # Thermal light has none.
    turns = np.repeat(np.exp(0.5j * phases), arms)
    amplitudes = np.sqrt(device.efficiency) * device.transmission_scale
    lossy, displacement = amplitudes[:, None] * device.transmission, device.displacement / turns
    if phases.any():
        lossy *= turns
    if arms == 2:
        lossy, displacement = _before_splitter(lossy), _before_splitter(displacement)
        photons = np.repeat(photons, 2, axis=1)
        coherence = np.stack([coherence, -coherence], axis=2)
    count, inputs = photons.shape
    return Light(
        np.tile(lossy, count) if count > 1 else lossy,
        photons.ravel(),
        coherence.ravel(),
        np.pad(displacement, (0, (count - 1) * inputs)),
        np.tile(np.repeat(device.indistinguishability, arms), count),
        np.repeat(np.arange(count), inputs),
        arms,
    )


def _before_splitter(values: ComplexArray) -> ComplexArray:
    """A two-mode source is (+m, -m) behind the beam splitter [[1, -1], [1, 1]] / sqrt 2."""
    first, second = values[..., 0::2], values[..., 1::2]
    mixed = np.stack([first + second, second - first], axis=-1)
    return np.asarray(mixed.reshape(values.shape) / np.sqrt(2))


def _squeezed(device: Device) -> Light:
    coherence = (1 - device.thermalization) * np.sinh(2 * device.spectral_squeezing) / 2
    return light_with_coherence(device, coherence)


def _thermal(device: Device) -> Light:
    return light_with_coherence(device, np.zeros_like(device.spectral_squeezing))


def _squashed(device: Device) -> Light:
    squeezing = device.spectral_squeezing
    return light_with_coherence(device, np.sign(squeezing) * np.sinh(squeezing) ** 2)


def _distinguishable(device: Device) -> Light:
    light = _squeezed(device)
    return replace(light, indistinguishability=np.zeros_like(light.photons))


def _as_given(state: Light) -> Light:
    return state


def _without_coherence(state: Light) -> Light:
    return replace(state, coherence=np.zeros_like(state.coherence))


HYPOTHESES = _Hypotheses(
    "hypothesis",
    {
        "squeezed": Hypothesis(
            _squeezed, 0, False, "is the device as described", of_state=_as_given
        ),
        "thermal": Hypothesis(
            _thermal,
            1,
            True,
            "is classical light with no preferred phase",
            ("thermalization", "squeezing_phase"),
            _without_coherence,
        ),
        "squashed": Hypothesis(
            _squashed,
            2,
            True,
            "is classical light with vacuum noise in one quadrature",
            ("thermalization",),
        ),
        "distinguishable": Hypothesis(
            _distinguishable,
            3,
            False,
            "is squeezed, but its sources do not interfere with each other",
            ("indistinguishability",),
        ),
    },
)
