"""Light as independent parts whose photons add, each with the cheapest exact way to draw them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from gbs_core.arrays import ComplexArray, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.jit import kernel
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.predict.shots import chain_rule, two_modes
from gbs_core.predict.shots.pure_states import (
    ModeState,
    PureStates,
    complex_normals,
    matrix_root,
    times_real,
)

TOO_BRIGHT_ADVICE = (
    "Set a cap on the photons of a shot (--max-photons), lower the squeezing or the efficiency, "
    "keep fewer outputs, or draw a moment-matched imitation, which suits any device."
)
# The matrix of pairs then takes 0.4 GB.
_MAX_MODES = 5000

Generators = list[np.random.Generator]
"""One for each of three steps. Each is used shot by shot, so batches do not change the shots."""


class Part(ABC):
    @abstractmethod
    def add_photons(self, photons: IntArray, generators: Generators, cap: int) -> None:
        """Adds to shots by outputs. A shot that exceeds `cap` may be left unfinished."""


class ClassicalPart(Part):
    """Coherent states of random amplitudes."""

    def __init__(self, light: Light) -> None:
        network, self.routes = _detected_modes(light, merge_private=True)
        self.state = _state_behind(network, light)
        self.root = matrix_root(self.state.quadrature_covariance())

    def add_photons(self, photons: IntArray, generators: Generators, cap: int) -> None:
        normals = complex_normals(generators[0], len(photons), len(self.state.means))
        amplitudes = (times_real(normals, self.root) + self.state.means) @ self.state.axes.T
        counts = generators[1].poisson(np.abs(amplitudes) ** 2)
        _route_amplified(photons, counts, np.zeros(counts.shape[1]), *self.routes, generators[2])


class TwoModePart(Part):
    """The light of one or two inputs."""

    def __init__(self, light: Light) -> None:
        network, (self.outputs, _) = _detected_modes(light, merge_private=False)
        state = _state_behind(network, light)
        self.states = PureStates.of(state)
        self.missing = (0, 2 - len(state.means))
        self.axes = np.ascontiguousarray(np.pad(state.axes, ((0, 0), self.missing)))
        self.cumulative = two_modes.cumulative_overlaps(self.axes)
        self.total = PhotonStatistics.of(light)

    def add_photons(self, photons: IntArray, generators: Generators, cap: int) -> None:
        normals = complex_normals(generators[0], len(photons), 2 * len(self.states.means))
        loops, _ = self.states.draw(*np.hsplit(normals, 2))
        if not two_modes.add_photons(
            photons,
            self.outputs,
            self.axes,
            self.cumulative,
            np.pad(self.states.pairs, self.missing),
            np.pad(loops, ((0, 0), self.missing)),
            self.states.log_norms(loops),
            generators[1],
        ):
            raise InputError(
                f"One source sent more than {two_modes.MAX_TOTAL:,} photons in a shot, which is "
                "too many to draw exactly. Lower its squeezing or displacement."
            )


class InterferingPart(Part):
    """Any other light. Its cost grows exponentially with the photons before the amplifiers."""

    def __init__(self, light: Light) -> None:
        network, (outputs, spreads) = _detected_modes(light, merge_private=True)
        state, added = _state_behind(network, light).before_amplifiers()
        # The last mode's photons enter no hafnian, and the first ones' enter all.
        order = np.argsort(state.mode_photons(), kind="stable")
        self.state = replace(state, axes=state.axes[order])
        self.added, self.routes = added[order], (outputs[order], spreads)
        self.states = PureStates.of(state)
        self.pairs = self.state.axes @ self.states.pairs @ self.state.axes.T
        self.later_pairs = np.tril(self.pairs, -1)

    def add_photons(self, photons: IntArray, generators: Generators, cap: int) -> None:
        axes, modes = self.state.axes, len(self.pairs)
        normals = complex_normals(generators[0], len(photons), sum(axes.shape))
        vacuum = normals[:, :modes] @ axes.conj()
        loops, outcomes = self.states.draw(vacuum, normals[:, modes:])
        # The modes without light have the vacuum's noise alone.
        outcomes = (normals[:, :modes] + (outcomes - vacuum) @ axes.T).conj()
        loops = loops @ axes.T + outcomes @ self.later_pairs
        counts = np.zeros((len(photons), modes), dtype=np.int64)
        room = cap - photons.sum(axis=1)
        status = chain_rule.draw_photons(counts, room, self.pairs, loops, outcomes, generators[1])
        if status != chain_rule.DRAWN:
            lacking = "memory" if status == chain_rule.OUT_OF_MEMORY else "double precision"
            photons_drawn = counts[np.flatnonzero(counts.any(axis=1))[-1:]].sum()
            raise InputError(
                f"A shot with {photons_drawn} photons or more cannot be drawn exactly within "
                f"{lacking}, and leaving it out would bias the others. {TOO_BRIGHT_ADVICE}"
            )
        _route_amplified(photons, counts, self.added, *self.routes, generators[2])


def independent_parts(light: Light) -> list[Part]:
    return [_part_of(group) for spectral in light.spectral_modes() for group in _groups(spectral)]


def _groups(light: Light) -> Iterator[Light]:
    """The sets of whole sources that interfere with each other."""
    is_used = (light.is_lit | (light.displacement != 0)) & light.transmission.any(axis=0)
    light = light.of_inputs(np.repeat(is_used.reshape(-1, light.arms).any(axis=1), light.arms))
    source = np.arange(len(light.photons)) // light.arms
    reaches = (light.common_transmission() != 0).astype(np.float32)
    linked = (reaches.T @ reaches > 0) | (source[:, None] == source)
    count, labels = connected_components(linked, directed=False)
    for label in range(count):
        group = light.of_inputs(labels == label)
        if len(group.photons) == light.arms:  # Alone, a source has just one internal mode.
            group = replace(group, indistinguishability=np.ones(light.arms))
        yield group


def _part_of(light: Light) -> Part:
    if light.is_classical:
        return ClassicalPart(light)
    return TwoModePart(light) if len(light.photons) <= 2 else InterferingPart(light)


def _state_behind(network: ComplexArray, light: Light) -> ModeState:
    return ModeState.behind(network, light.photons, light.coherence, light.displacement)


def _detected_modes(
    light: Light, *, merge_private: bool
) -> tuple[ComplexArray, tuple[IntArray, FloatArray]]:
    """The network to every mode that light reaches, internal ones too, and where their photons go.

    The private photons of a single-mode source interfere with no others, so they can be counted in
    one mode and then spread. Its output is given as -1 - k, for row k of the cumulative shares.
    """
    common, private = light.common_transmission(), light.private_transmission()
    reached = np.flatnonzero(common.any(axis=1))
    spreads = np.empty((0, light.modes))
    if merge_private and light.arms == 1:
        sources = np.flatnonzero(private.any(axis=(0, 2)))
        spreads = np.cumsum(np.abs(private[:, sources, 0].T) ** 2, axis=1)
        outputs, amplitudes = -1 - np.arange(len(sources)), np.sqrt(spreads[:, -1:])
        spreads = spreads / spreads[:, -1:]
    else:
        outputs, sources = np.nonzero(private.any(axis=2))
        amplitudes = private[outputs, sources]
    if len(reached) + len(outputs) > _MAX_MODES and not light.is_classical:
        raise InputError(
            f"The light fills {len(reached) + len(outputs):,} modes, internal ones included, and "
            f"exact shots are limited to {_MAX_MODES:,}. Keep fewer outputs, or draw a "
            "moment-matched imitation, which suits any device."
        )
    rows = np.zeros((len(outputs), *private.shape[1:]), dtype=np.complex128)
    rows[np.arange(len(outputs)), sources] = amplitudes
    network = np.vstack([common[reached], rows.reshape(len(outputs), common.shape[1])])
    return network, (np.concatenate([reached, outputs]), np.ascontiguousarray(spreads))


@kernel
def _route_amplified(
    photons: IntArray,
    counts: IntArray,
    added: FloatArray,
    outputs: IntArray,
    spreads: FloatArray,
    generator: np.random.Generator,
) -> None:
    for shot in range(len(counts)):
        for mode in range(len(outputs)):
            count = counts[shot, mode]
            if added[mode]:
                # The vacuum and each photon stimulate a geometric number of others.
                for _ in range(counts[shot, mode] + 1):
                    while generator.random() * (1 + added[mode]) < added[mode]:
                        count += 1
            if outputs[mode] >= 0:
                photons[shot, outputs[mode]] += count
                continue
            for _ in range(count):
                shares = spreads[-1 - outputs[mode]]
                photons[shot, np.searchsorted(shares, generator.random(), side="right")] += 1
