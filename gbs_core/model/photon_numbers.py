"""Exact distributions of the total photons in a set of outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from gbs_core.arrays import ComplexArray, FloatArray
from gbs_core.model.generating_function import log_generating_function
from gbs_core.model.light import Light, real_form

NEGLIGIBLE_TAIL = 1e-12


@dataclass(frozen=True, eq=False)
class PhotonStatistics:
    """A photon number, as a sum over independent quadratures. With u = 1 - t,

    <t^n> = prod_j (1 + u v_j)^(-1/2) exp(-u c_j / (1 + u v_j)).
    """

    variances: FloatArray
    """v_j: the eigenvalues of the normally ordered covariance; zeros may be left out."""
    coherent_photons: FloatArray
    """c_j: the photons that the displacement along each eigenvector brings."""

    @classmethod
    def undisplaced(cls, variances: FloatArray) -> "PhotonStatistics":
        return cls(variances, np.zeros_like(variances))

    @classmethod
    def of(cls, light: Light) -> "PhotonStatistics":
        """The statistics of the photon number in all outputs of the light together."""
        return cls.sum([_of_spectral_mode(part) for part in light.spectral_modes()])

    @classmethod
    def sum(cls, parts: Sequence["PhotonStatistics"]) -> "PhotonStatistics":
        """The statistics of the sum of independent photon numbers."""
        variances = np.concatenate([part.variances for part in parts])
        return cls(variances, np.concatenate([part.coherent_photons for part in parts]))

    def with_poisson(self, mean: float) -> "PhotonStatistics":
        """These statistics with an independent Poisson number added, such as dark counts."""
        return self.sum([self, PhotonStatistics(np.zeros(1), np.array([mean]))]) if mean else self

    @property
    def mean(self) -> float:
        return float(self.variances.sum() / 2 + self.coherent_photons.sum())

    @property
    def variance(self) -> float:
        quadrature_terms = self.variances * (1 + self.variances) / 2
        return float(quadrature_terms.sum() + self.coherent_photons @ (1 + 2 * self.variances))

    @property
    def parity(self) -> float:
        """<(-1)^n>."""
        widths = np.maximum(1 + 2 * self.variances, 1e-300)
        return float(np.exp(-np.log(widths).sum() / 2 - 2 * (self.coherent_photons / widths).sum()))

    def distribution(self, max_photons: int) -> FloatArray:
        """P(n photons) for n = 0 to `max_photons`.

        It exponentiates the series of the log generating function, whose terms do not cancel.
        """
        ratios = self.variances / (1 + self.variances)
        coherent = self.coherent_photons / (1 + self.variances)
        coherent_rates = coherent / (1 + self.variances)
        # Sums over k of ratio^(k - 1) P(n - k), and of k times that.
        plain, weighted = np.zeros((2, len(ratios)))
        scaled = np.zeros(max_photons + 1)
        scaled[0] = 1.0
        log_scale = -np.log1p(self.variances).sum() / 2 - coherent.sum()
        for total in range(1, max_photons + 1):
            plain = ratios * plain + scaled[total - 1]
            weighted = ratios * weighted + plain
            scaled[total] = (ratios @ plain / 2 + coherent_rates @ weighted) / total
            if scaled[total] > 1e100:  # P(0) itself underflows on bright devices.
                for values in (scaled, plain, weighted):
                    values /= 1e100
                log_scale += np.log(1e100)
        return np.asarray(np.maximum(scaled, 0.0) * np.exp(log_scale))

    def ceiling(self, tail: float = NEGLIGIBLE_TAIL) -> int:
        """A photon number that is exceeded with probability under `tail`, by Chernoff's bound."""
        widest = max(float(self.variances.max(initial=0.0)), 1e-6)

        def bound(log_gain: float) -> float:
            excess = np.expm1(log_gain)
            displaced = excess * (self.coherent_photons / (1 - excess * self.variances)).sum()
            log_moment = displaced - np.log1p(-excess * self.variances).sum() / 2
            return float((log_moment - np.log(tail)) / log_gain)

        pole = np.log1p(1 / widest)
        bounds = (1e-6 * pole, 0.9999 * pole)
        return int(np.ceil(optimize.minimize_scalar(bound, bounds=bounds, method="bounded").fun))


def in_fewest_modes(light: Light) -> Light:
    """Light of one spectral mode, as outputs of one internal mode that hold the same photons."""
    modes, inputs = light.transmission.shape
    if modes <= inputs and not light.is_distinguishable:
        return light
    # Any square root of the Gram matrix is the same light, with its empty modes rotated away.
    values, vectors = np.linalg.eigh(_gram(light))
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.conj().T
    return replace(light, transmission=root, indistinguishability=np.ones(inputs))


def _gram(light: Light) -> ComplexArray:
    gram = light.transmission.conj().T @ light.transmission
    return np.asarray(gram * light.overlaps() if light.is_distinguishable else gram)


def _of_spectral_mode(light: Light) -> PhotonStatistics:
    modes, inputs = light.transmission.shape
    if modes > inputs or light.is_distinguishable:
        kept = np.diagonal(gram := _gram(light)).real
        if np.abs(gram - np.diag(kept)).max() < 1e-13:
            both = np.tile(kept, 2)
            coherent = both * light.input_means() ** 2 / 2
            return PhotonStatistics(both * light.input_variances(), coherent)
    light = in_fewest_modes(light)
    covariance = light.normal_xxpp_covariance()
    if not light.is_displaced:
        return PhotonStatistics.undisplaced(np.linalg.eigvalsh(covariance).astype(np.float64))
    variances, axes = np.linalg.eigh(covariance)
    means = real_form(light.transmission) @ light.input_means()
    return PhotonStatistics(variances.astype(np.float64), (means @ axes) ** 2 / 2)


def output_variances(light: Light) -> FloatArray:
    """The two normally ordered variances of each output, as (modes, 2), for one internal mode."""
    photons = np.abs(light.transmission) ** 2 @ light.photons
    coherence = np.abs(light.output_coherence())
    return np.stack([photons + coherence, photons - coherence], axis=1)


def output_distributions(light: Light, max_photons: int) -> FloatArray:
    """(modes, max_photons + 1): P(n photons) in each output alone."""
    if light.has_internal_modes or light.is_displaced:
        return _distributions_by_fourier(light, max_photons)
    # The generating function (1 - s t + p t^2)^(-1/2) gives a three-term recurrence.
    variances = output_variances(light)
    ratios = variances / (1 + variances)
    total, product = ratios.sum(axis=1), ratios.prod(axis=1)
    chances = np.zeros((max_photons + 2, light.modes))
    chances[1] = (1 + variances).prod(axis=1) ** -0.5
    for n in range(max_photons):
        chances[n + 2] = ((n + 0.5) * total * chances[n + 1] - n * product * chances[n]) / (n + 1)
    return np.maximum(chances[1:].T, 0.0)


def _distributions_by_fourier(light: Light, max_photons: int) -> FloatArray:
    """Right to about 1e-16, or to that share of the mean photons if these are few."""
    size = output_photon_ceiling(light, 1e-17) + 1
    nodes = -np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
    logs = log_generating_function(light, np.arange(light.modes)[:, None], nodes[:, None])
    chances = np.fft.irfft(special.expm1(logs), size)[:, : max_photons + 1]
    chances[:, 0] += 1
    return np.pad(np.maximum(chances, 0.0), ((0, 0), (0, max_photons + 1 - chances.shape[1])))


def output_photon_ceiling(light: Light, tail: float = NEGLIGIBLE_TAIL) -> int:
    """A photon number that no single output exceeds, but with probability under `tail`."""
    if light.has_internal_modes:
        # No split of the positive variances has a longer tail than all of them in one quadrature.
        positive = np.maximum(light.input_variances(), 0).reshape(2, -1).sum(axis=0)
        variances = (np.abs(light.transmission) ** 2 @ positive).max(keepdims=True)
    else:
        variances = output_variances(light).max(axis=0)
    coherent = np.zeros_like(variances)
    coherent[0] = light.output_coherent_photons().max() if light.is_displaced else 0.0
    return PhotonStatistics(variances, coherent).ceiling(tail / light.modes)
