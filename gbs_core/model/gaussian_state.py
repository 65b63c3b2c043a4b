"""A Gaussian state, prepared for exact pattern probabilities.

It consists of independent parts whose photon numbers add: an `OutputMatrix` for each spectral mode,
or else one `OverlappingSources` if the sources are partly distinguishable.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arguments import check_instance, whole_numbers
from gbs_core.arrays import IntArray
from gbs_core.errors import InputError
from gbs_core.model.decompositions import PRINTED_TOLERANCE, light_with_moments, xxpp_at_unit_hbar
from gbs_core.model.device import Device, check_device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Light
from gbs_core.model.output_matrix import (
    ROUNDING,
    Blocks,
    NormalCovariance,
    OutputMatrix,
    Transmission,
)
from gbs_core.model.overlapping_sources import OverlappingSources

_HOW_TO_BUILD = "use GaussianState.from_device(device) or GaussianState.from_covariance(...)"

Part = OutputMatrix | OverlappingSources


class GaussianState:
    """The Gaussian state that reaches the detectors.

    Build one with `from_device` or `from_covariance`, not by calling the class.

    Examples
    --------
    >>> from gbs_core import Device, GaussianState
    >>> GaussianState.from_device(Device.haar(6, 3, squeezing=0.5, efficiency=0.8))
    <GaussianState: 6 modes, 0.6517 photons on average>
    """

    def __init__(self, part: Part, *others: Part, light: Light | None = None) -> None:
        if not isinstance(part, OverlappingSources):
            check_instance("GaussianState", part, OutputMatrix, _HOW_TO_BUILD)
        self._parts, self._light = (part, *others), light
        self._photons = np.sum([part.photons for part in self._parts], axis=0)
        self._widest_variance = np.sum([part.widest_variance for part in self._parts], axis=0)
        self._attenuations: dict[Transmission, GaussianState] = {}

    @classmethod
    def from_device(cls, device: Device, hypothesis: str = "squeezed") -> "GaussianState":
        """Make the state at a device's detectors.

        Parameters
        ----------
        device : Device
            The sources, the interferometer and the loss.
        hypothesis : str
            What the sources emit: `squeezed`, `thermal`, `squashed` or `distinguishable` light.

        Returns
        -------
        GaussianState
            The light after all loss.
        """
        check_device(device)
        return cls.from_light(light_of(device, hypothesis))

    @classmethod
    def from_covariance(
        cls,
        matrix: ArrayLike,
        *,
        ordering: Literal["xxpp", "xpxp"],
        hbar: float,
        means: ArrayLike | None = None,
    ) -> "GaussianState":
        """Make the state with a given Wigner covariance.

        Parameters
        ----------
        matrix : array_like
            The real symmetric covariance, with two rows for each output.
        ordering : {"xxpp", "xpxp"}
            The order of its rows. thewalrus and Strawberry Fields use `xxpp`.
        hbar : float
            The vacuum has hbar / 2 times the identity. Those two libraries use 2 by default.
        means : array_like, optional
            The means of x and p, in the same order and units.

        Returns
        -------
        GaussianState
            A matrix that breaks the uncertainty relation is refused.

        Examples
        --------
        >>> from gbs_core import GaussianState
        >>> GaussianState.from_covariance([[3, 0], [0, 3]], ordering="xxpp", hbar=2)
        <GaussianState: 1 modes, 1 photons on average>
        """
        covariance, centre = xxpp_at_unit_hbar(matrix, means, ordering, hbar)
        modes = len(covariance) // 2
        normal = (covariance + covariance.T - np.eye(2 * modes)) / 2
        xx, xp, pp = normal[:modes, :modes], normal[:modes, modes:], normal[modes:, modes:]
        halves = np.array([xx + pp + 1j * (xp.T - xp), xx - pp + 1j * (xp.T + xp)]) / 2
        blocks = Blocks(*halves)
        size = 1 + float(np.linalg.norm(normal, 1))
        shortfall = _uncertainty_shortfall(blocks, size)
        if not _is_rounding(shortfall, size):
            raise InputError(
                "covariance: the matrix breaks the uncertainty relation: V / hbar + i Omega / 2 "
                f"has the eigenvalue {-shortfall:.3g}. Check ordering and hbar (the vacuum is "
                "hbar / 2 times the identity), and give the matrix to nine digits or more."
            )
        flaw = max(shortfall, float(np.abs(covariance - covariance.T).max()))
        moments = NormalCovariance(
            blocks, None, ROUNDING * size + 4 * flaw, np.ones((2, modes)), flaw=flaw
        )
        if centre.any():
            amplitudes = (centre[:modes] + 1j * centre[modes:]) / np.sqrt(2)
            moments = replace(moments, means=amplitudes, mean_scales=np.abs(amplitudes))
        return cls(OutputMatrix(moments))

    @classmethod
    def from_light(cls, light: Light) -> "GaussianState":
        check_instance("light", light, Light, _HOW_TO_BUILD)
        if light.is_distinguishable:
            return cls(OverlappingSources(light), light=light)
        parts = (
            OutputMatrix(NormalCovariance.of_light(mode_light))
            for mode_light in light.spectral_modes()
        )
        return cls(*parts, light=light)

    @classmethod
    def _from_matrix(cls, matrix: Blocks) -> "GaussianState":
        """The state with this A."""
        modes, full = len(matrix.normal), matrix.full()
        normal = np.asarray(np.linalg.solve(np.eye(2 * modes) - full, full), dtype=np.complex128)
        blocks = Blocks(normal[:modes, :modes], normal[:modes, modes:])
        size = 1 + float(np.linalg.norm(normal, 1))
        shortfall = _uncertainty_shortfall(blocks, size)
        if not _is_rounding(shortfall, size):
            raise InputError(
                f"matrix: its state breaks the uncertainty relation by {shortfall:.3g}; "
                "give I - sigma_Q^-1 of a physical state."
            )
        rounding = ROUNDING * size + 4 * shortfall
        return cls(OutputMatrix(NormalCovariance(blocks, None, rounding, np.ones((2, modes)))))

    @property
    def modes(self) -> int:
        """The number of outputs."""
        return len(self._photons)

    @cached_property
    def light(self) -> Light:
        """The same state as independent inputs behind a network, which is how it is sampled."""
        if self._light is not None:
            return self._light
        moments = self._one_mode.moments
        means = np.zeros(self.modes, np.complex128) if moments.means is None else moments.means
        return light_with_moments(
            *moments.at(np.arange(self.modes), moments.sources), means, moments.flaw
        )

    def marginal(self, outputs: Sequence[int] | IntArray) -> "GaussianState":
        """Keep some outputs, and ignore the others.

        Parameters
        ----------
        outputs : list of int
            Different outputs, counted from 0.

        Returns
        -------
        GaussianState
            Its outputs are in the order given.
        """
        kept = whole_numbers("outputs", outputs)
        if not 0 < len(np.unique(kept)) == len(kept) or kept.max() >= self.modes:
            raise InputError(
                f"outputs: got {np.array2string(kept, threshold=12)}; "
                f"give one or more different whole numbers from 0 to {self.modes - 1}."
            )
        parts = (part.marginal(kept) for part in self._parts)
        return GaussianState(*parts, light=self._light and self._light.marginal(kept))

    def __repr__(self) -> str:
        return f"<GaussianState: {self.modes} modes, {self._photons.sum():.4g} photons on average>"

    @property
    def _one_mode(self) -> OutputMatrix:
        """The output matrix of a state that has no internal modes."""
        (part,) = self._parts
        assert isinstance(part, OutputMatrix)
        return part

    def _matrix(self, outputs: IntArray) -> Blocks:
        return self._one_mode.matrix(outputs)

    @property
    def _log_vacuum(self) -> float:
        return sum(part.log_vacuum for part in self._parts)

    def _log_vacuum_uncertainty(self) -> float:
        return sum(part.log_vacuum_uncertainty for part in self._parts)

    def _is_vacuum(self, output: int) -> bool:
        return all(part.is_vacuum(output) for part in self._parts)

    def _attenuated(self, transmission: Transmission) -> "GaussianState":
        if transmission == 1:
            return self
        if transmission not in self._attenuations:
            parts = (part.attenuated(transmission) for part in self._parts)
            self._attenuations[transmission] = GaussianState(*parts)
        return self._attenuations[transmission]


def check_state(state: object) -> None:
    check_instance("state", state, GaussianState, _HOW_TO_BUILD)


def _uncertainty_shortfall(moments: Blocks, size: float) -> float:
    """How far V + i Omega / 2 is from positive."""
    matrix = moments.full()
    modes = len(moments.normal)
    matrix[np.arange(modes), np.arange(modes)] += 1
    try:  # Far cheaper than eigenvalues.
        np.linalg.cholesky(matrix + ROUNDING * size * np.eye(2 * modes))
    except np.linalg.LinAlgError:
        return max(-float(np.linalg.eigvalsh(matrix)[0]), 0.0)
    return 0.0


def _is_rounding(shortfall: float, size: float) -> bool:
    return shortfall <= min(PRINTED_TOLERANCE * size, 1e-3)
