"""Devices whose sampled tables have exact answers, for `benchmarks.statistics.accuracy`."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, signal

from gbs_core.arrays import FloatArray
from gbs_core.model.binning import Groups, Orbits, Statistic
from gbs_core.model.detectors import APD, PNR, ClickArray, Detector, OnOff
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Light
from gbs_core.model.tables import Table
from gbs_core.predict.patterns.probability import pattern_probability
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.photon_counts import PhotonCounts
from tests.predict.phase_space import exact

SQUEEZING = (0.1, 0.35, 0.7, 1.0, 1.5, 2.0)
EFFICIENCY = (0.3, 0.6, 0.8, 0.9, 0.97, 1.0)
MODES = (4, 16, 64, 400)
LAYOUTS = ("haar", "blocks")

_MOST_JOINT_BINS = 12_000


@dataclass(frozen=True, eq=False)
class Known:
    name: str
    detector: Detector
    statistic: Statistic
    truth: Table
    truth_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Case:
    label: tuple[object, ...]
    ensemble: Ensemble
    tables: list[Known]


def grid_cases() -> Iterator[Case]:
    """Pure sources on half the inputs, behind a Haar interferometer or in blocks of two modes."""
    for label in itertools.product(LAYOUTS, MODES, SQUEEZING, EFFICIENCY):
        layout, modes, squeezing, efficiency = label
        if layout == "haar":
            device = Device.haar(modes, modes // 2, squeezing, efficiency=efficiency)
            ensemble = Ensemble(light_of(device))
            yield Case(label, ensemble, list(_marginal_tables(ensemble)))
        else:
            block = light_of(Device([[0.8], [0.6j]], squeezing, efficiency=efficiency))
            ensemble = Ensemble(exact.repeated(block, modes // 2))
            # Two APD clicks from more than 20 photons are negligible, so a damped transform serves.
            photons = exact.photon_patterns(block, 64, 0.7)[:20, :20]
            patterns = [
                exact.click_array_patterns(block, 1),
                exact.click_patterns(photons, APD(0.05)),
                exact.click_array_patterns(block, 3),
            ]
            yield Case(label, ensemble, list(_block_tables(ensemble, [patterns] * (modes // 2))))


def random_cases(count: int, seed: int) -> Iterator[Case]:
    """Uneven loss and squeezing, imperfect sources, and mixing from none to complete."""
    for index in range(count):
        generator = np.random.default_rng([seed, index])
        modes = 2 * int(np.exp(generator.uniform(np.log(2), np.log(76))))
        hypothesis = generator.choice(["squeezed"] * 7 + ["distinguishable", "squashed", "thermal"])
        levels = np.exp(generator.uniform(np.log(0.1), np.log(1.6))), generator.uniform(0.25, 1.1)
        options = _random_sources(generator)
        label = ("random", modes, str(hypothesis), *np.round(levels, 2).tolist(), options)
        if index % 3:
            inputs = 2 * max(1, int(modes * generator.uniform(0.1, 0.55)))
            matrix = _interferometer(generator, modes)[:, generator.permutation(modes)[:inputs]]
            device = _uneven_device(generator, matrix, *levels, options)
            ensemble = Ensemble(light_of(device, hypothesis))
            yield Case(label, ensemble, [*_marginal_tables(ensemble), *_joint_table(ensemble)])
        else:
            kinds = [
                light_of(_uneven_device(generator, matrix, *levels, options), hypothesis)
                for matrix in (_interferometer(generator, 2) for _ in range(3))
            ]
            known = [[_patterns(each, d) for d in _BLOCK_DETECTORS] for each in kinds]
            chosen = generator.integers(len(kinds), size=modes // 2)
            ensemble = Ensemble(_side_by_side([kinds[each] for each in chosen]))
            yield Case(label, ensemble, list(_block_tables(ensemble, [known[c] for c in chosen])))


def single_precision_lights(count: int, seed: int) -> Iterator[Light]:
    """Random devices, of those for which float32 is chosen."""
    generator = np.random.default_rng(seed)
    while count:
        modes = 2 * int(generator.integers(24, 150))
        inputs = 2 * int(modes * generator.uniform(0.1, 0.5))
        matrix = _interferometer(generator, modes)[:, generator.permutation(modes)[:inputs]]
        levels = generator.uniform(0.2, 1.5), generator.uniform(0.25, 1)
        light = light_of(_uneven_device(generator, matrix, *levels, _random_sources(generator)))
        if Ensemble(light).sampler.dtype == np.complex64:
            count -= 1
            yield light


_BLOCK_DETECTORS = (OnOff(), APD(0.05), ClickArray(3))


def _random_sources(generator: np.random.Generator) -> dict[str, float | str]:
    options: dict[str, float | str] = {
        "sources": "two-mode",
        "thermalization": round(generator.uniform(0, 0.3), 2),
        "indistinguishability": round(generator.uniform(0.7, 1), 2),
        "purity": round(generator.uniform(0.7, 1), 2),
        "displacement": round(generator.uniform(0, 0.5), 2),
    }
    return {name: value for name, value in options.items() if generator.random() < 0.3}


def _interferometer(generator: np.random.Generator, modes: int) -> FloatArray:
    """Light spreads between neighbours over a random width, or one time in three over all."""
    couplings = generator.normal(size=(modes, modes, 2)) @ [1, 1j]
    if generator.random() < 2 / 3:
        couplings = np.triu(np.tril(couplings, 2)) * np.exp(generator.uniform(-3, 1))
    return np.asarray(linalg.expm(1j * (couplings + couplings.conj().T)))


def _uneven_device(
    generator: np.random.Generator,
    matrix: FloatArray,
    squeezing: float,
    efficiency: float,
    options: dict[str, float | str],
) -> Device:
    sources = matrix.shape[1] // (1 + ("sources" in options))
    return Device(
        matrix,
        squeezing * (1 - generator.uniform(0, 0.7) * generator.random(sources)),
        efficiency=np.minimum(
            efficiency - generator.uniform(0, 0.2) * generator.random(len(matrix)), 1
        ),
        squeezing_phase=generator.uniform(0, 2 * np.pi, sources),
        **options,
    )


def _side_by_side(parts: list[Light]) -> Light:
    arrays = {
        name: np.concatenate([part.input_arrays()[name] for part in parts])
        for name in parts[0].input_arrays()
    }
    transmission = linalg.block_diag(*(part.transmission for part in parts))
    return replace(parts[0], transmission=transmission, **arrays)


def _patterns(light: Light, detector: Detector) -> FloatArray:
    """Every pattern's probability, or for an APD those with at most two clicks per output."""
    size = 3 if isinstance(detector, APD) else (detector.max_clicks or 0) + 1
    state, shape = GaussianState.from_light(light), (size,) * light.modes
    found = [pattern_probability(state, detector, each).probability for each in np.ndindex(shape)]
    return np.reshape(found, shape)


def _marginal_tables(ensemble: Ensemble) -> Iterator[Known]:
    modes = ensemble.light.modes
    for name, count in (("half", modes // 2), ("all but one", modes - 1)):
        photons = ensemble.photons_in(tuple(range(count)))
        truth = Table((0,), photons.distribution(photons.ceiling()))
        yield Known(f"photons in {name}", PNR(), Groups((tuple(range(count)),)), truth)
    pairs, patterns = (
        Groups(((0, 1), (2, 3))),
        _patterns(ensemble.light.marginal(range(4)), OnOff()),
    )
    yield Known("clicks in two pairs", OnOff(), pairs, exact.binned(patterns, pairs))


def _joint_table(ensemble: Ensemble) -> Iterator[Known]:
    modes = ensemble.light.modes
    halves = Groups((tuple(range(modes // 2)), tuple(range(modes // 2, modes))))
    counts = PhotonCounts(ensemble, PNR(), halves)
    if np.prod(counts.window.shape) <= _MOST_JOINT_BINS and counts.seconds < 1:
        truth = counts.estimate()
        table = Table(truth.origin, truth.probability)
        yield Known("photons in halves", PNR(), halves, table, float(truth.stderr.max()))


def _block_tables(ensemble: Ensemble, blocks: list[list[FloatArray]]) -> Iterator[Known]:
    """`blocks` holds the patterns of each block, for each of the detectors."""
    names, everything = ("on-off orbits", "APD orbits"), tuple(range(ensemble.light.modes))
    for index, detector in enumerate(_BLOCK_DETECTORS):
        name, whole, own = (
            (names[index], Orbits(), Orbits())
            if index < len(names)
            else ("click totals", Groups((everything,)), Groups(((0, 1),)))
        )
        stop = ensemble.table_spec(detector, whole).window.stop
        total = _convolved([patterns[index] for patterns in blocks], own, stop)
        yield Known(name, detector, whole, Table((0,) * len(stop), total))
    half = len(blocks) // 2
    halves, detector = Groups((everything[: 2 * half], everything[2 * half :])), _BLOCK_DETECTORS[2]
    stops = ensemble.table_spec(detector, halves).window.stop
    if np.prod(stops) <= _MOST_JOINT_BINS:
        first, second = (
            _convolved([patterns[2] for patterns in part], Groups(((0, 1),)), (stop,))
            for part, stop in zip((blocks[:half], blocks[half:]), stops, strict=True)
        )
        yield Known("clicks in halves", detector, halves, Table((0, 0), np.outer(first, second)))


def _convolved(blocks: list[FloatArray], statistic: Statistic, stop: tuple[int, ...]) -> FloatArray:
    total = np.ones((1,) * len(stop))
    for patterns in blocks:
        total = signal.convolve(total, exact.binned(patterns, statistic).values, method="direct")
        total = total[tuple(map(slice, stop))]
    return total
