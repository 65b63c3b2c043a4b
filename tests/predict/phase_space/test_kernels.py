"""Each kernel against a slow, obvious version."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import signal, special, stats

from gbs_core.model.binning.fourier_grid import FourierGrid
from gbs_core.model.detectors import APD, PNR, ClickArray, OnOff
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Table, Window
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.estimators import _add_poisson
from gbs_core.predict.phase_space.fourier import characteristic_function, symbols
from gbs_core.predict.phase_space.kernels.product import Multiplier
from gbs_core.predict.phase_space.kernels.simd import from_simd, lanes_of, to_simd
from gbs_core.predict.phase_space.sampler import Chunk
from gbs_core.predict.phase_space.stratification import (
    BATCHES,
    chi_square_quantiles,
    stratified_uniforms,
)
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream, fill_normals
from tests.reference import case_b, small_device

DTYPES = [np.dtype(name) for name in ("float64", "complex64", "complex128")]


def intensities(dtype, samples, modes, scale=0.3):
    real, imag = np.random.default_rng(0).standard_normal((2, samples, modes))
    values = real**2 - 0.1 + 0.3j * imag if dtype.kind == "c" else real**2
    return (scale * values).astype(dtype)


def slow_symbols(z, response):
    terms = [
        np.exp(-z) * z**photons / math.factorial(photons) for photons in range(response.shape[1])
    ]
    return response @ terms


def slow_polynomial(sample, response, window):
    product = np.ones((1,) * len(window.shape))
    for z in sample:
        factor = slow_symbols(complex(z), response)
        if len(window.shape) == 2:
            dark, single, double = [*factor, 0][:3]
            factor = np.array([[dark, double], [single, 0]])
        product = signal.convolve(product, factor, method="direct")
    return Table((0,) * product.ndim, product).on(window)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
@pytest.mark.parametrize(
    ("detector", "window", "modes", "scale"),
    [
        (OnOff(), Window((0, 0), (30, 3)), 37, 0.3),
        (APD(0.05), Window((0, 0), (25, 3)), 37, 0.3),
        (PNR(), Window((3, 2), (20, 22)), 37, 0.3),
        (PNR(), Window((0, 0), (2, 1)), 1, 0.3),
        (OnOff(), Window((4,), (30,)), 33, 0.3),
        (ClickArray(3, dark_counts=0.2), Window((0,), (40,)), 17, 0.3),
        (APD(0.05), Window((0,), (61,)), 3, 4.0),
    ],
)
def test_product_kernel(dtype, detector, window, modes, scale):
    lanes, response = lanes_of(dtype), detector.response(120 if scale > 1 else 30)
    z, weights = intensities(dtype, lanes, modes + 2, scale), intensities(dtype, lanes, 1, 1.0)
    outputs = np.arange(modes, 0, -1)
    counts, layers = (*window.shape, 1)[:2]
    sums = np.zeros((1, layers, counts, 2 if dtype.kind == "c" else 1, lanes))
    Multiplier(response, window, dtype).add(sums, to_simd(z), to_simd(weights), outputs)
    fast = np.einsum("dcpl,p->lcd", sums[0], [1, 1j][: sums.shape[3]])
    slow = [
        w * slow_polynomial(s[outputs], response, window) for s, w in zip(z, weights, strict=True)
    ]
    tolerance = 100 * np.finfo(dtype).eps * np.abs(slow).max()
    np.testing.assert_allclose(fast.reshape(lanes, *window.shape), slow, atol=tolerance, rtol=0)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_packs_hold_widen_and_sum_samples(dtype):
    z = intensities(dtype, CHUNK_SAMPLES, 5)
    chunk = Chunk(to_simd(z), np.zeros((1, CHUNK_SAMPLES)))
    assert np.array_equal(from_simd(chunk.intensities), z)
    assert np.array_equal(from_simd(chunk.in_double), z)
    assert chunk.in_double.real.dtype == np.float64
    slow = z[:, [4, 1]].astype(np.complex128).sum(axis=1)
    np.testing.assert_allclose(chunk.summed(np.array([4, 1])), slow, rtol=1e-15)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("first", "size"), [(0, 60), (10, 15), (800, 500)])
def test_poisson_kernel(sign, first, size):
    z = np.array([0, 1e-9, -3, 0.5 + 1j, 20, 18 - 4j, 1000, 1100 + 30j])
    weights, counts = np.exp(1j * np.arange(len(z))), np.arange(first, first + size)
    sums = np.zeros((len(z), size), dtype=np.complex128)
    _add_poisson(sums, z, weights, sign, first)
    logarithms = special.xlogy(counts, sign * z[:, None]) - z[:, None] - special.gammaln(counts + 1)
    np.testing.assert_allclose(sums, weights[:, None] * np.exp(logarithms), rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("folded", [False, True])
def test_grid_kernel(folded):
    z, response = intensities(DTYPES[2], 3, 24), APD(0.05).response(30)[:3]
    weights, window = np.array([1.0, 0.5j, -2.0]), Window((0, 0), (25, 25))
    grid = FourierGrid((25, 25), folded)
    values = characteristic_function(symbols(z, response), weights, grid.phases())
    fast = grid.inverse_dft(values.reshape(grid.shape)).values
    slow = np.tensordot(weights, [slow_polynomial(sample, response, window) for sample in z], 1)
    np.testing.assert_allclose(fast, slow.real, atol=1e-14)


def test_symbols_do_not_underflow_on_bright_outputs():
    values = symbols(np.array([900.0]), np.eye(1200))[0]
    np.testing.assert_allclose(values, stats.poisson.pmf(np.arange(1200), 900), atol=1e-13)


@pytest.mark.parametrize(
    "light",
    [light_of(small_device()), light_of(small_device(), "thermal"), light_of(case_b())],
    ids=["complex128", "float64", "complex64"],
)
def test_intensities_are_alpha_times_beta(light):
    sampler = dataclasses.replace(Ensemble(light).sampler, tilts=None)
    stream = Stream(3, "ensemble", "squeezed")
    generator = stream.chunk(2)
    uniforms = stratified_uniforms(stream.key(), 2048, generator.random((2, CHUNK_SAMPLES)))
    amplitudes, squares = [], []
    (common,) = sampler.intensity_map.common
    for columns, levels in zip((common.classical, common.quantum), uniforms, strict=True):
        drawn = np.empty((columns.shape[1], CHUNK_SAMPLES), np.float32)
        fill_normals(generator, drawn)
        normals = drawn.astype(np.float64)
        if len(normals):
            normals *= stats.chi.ppf(levels, len(normals)) / np.linalg.norm(normals, axis=0)
        squares.append(normals**2)
        real, imag = np.split(columns @ normals, 2)
        amplitudes.append(real + 1j * imag)
    alpha, beta = amplitudes[0] + amplitudes[1], np.conj(amplitudes[0] - amplitudes[1])
    (chunk,) = sampler.draw(stream, range(2, 3))
    if sampler.mirror_weights is not None:
        exponent = sampler.mirror_weights @ np.concatenate(squares)
        own, mirrored = chunk.log_weights
        np.testing.assert_allclose(own - mirrored, 2 * exponent, atol=1e-9)
        np.testing.assert_allclose(np.exp(own) + np.exp(mirrored), 1)
    tolerance = 1e-5 if sampler.dtype == np.complex64 else 1e-10
    np.testing.assert_allclose(from_simd(chunk.intensities), (alpha * beta).T, atol=tolerance)


def test_each_batch_is_a_net_and_batches_are_independent():
    jitter = np.random.default_rng(0).random((2, 64 * BATCHES))
    uniforms = stratified_uniforms(np.uint64(7), 0, jitter).reshape(2, 64, BATCHES)
    for rows in (1, 2, 8, 64):
        cells = np.floor(uniforms[0] * rows) * (64 // rows) + np.floor(uniforms[1] * (64 // rows))
        assert (np.sort(cells, axis=0) == np.arange(64)[:, None]).all()
    # Across batches, the same point of the sequence is a fresh uniform.
    p_values = [stats.kstest(point, "uniform").pvalue for point in uniforms.reshape(-1, BATCHES)]
    assert min(p_values) > 1e-5
    assert abs(np.corrcoef(uniforms[:, 0])[0, 1]) < 4 / np.sqrt(BATCHES)
    later = stratified_uniforms(np.uint64(7), 1024, jitter[:, 1024:].copy())
    assert np.array_equal(later, uniforms.reshape(2, -1)[:, 1024:])


@pytest.mark.parametrize("degrees", [1, 2, 200, 10_000])
def test_chi_square_quantiles(degrees):
    uniforms = np.array([1e-14, 1e-6, 0.1, 0.5, 0.77, 1 - 1e-6])
    expected = stats.chi2.ppf(uniforms, degrees)
    np.testing.assert_allclose(chi_square_quantiles(degrees, uniforms), expected, rtol=1e-9)


def test_normals_are_normal_and_independent():
    normals = np.empty((2, 500_000), np.float32)
    fill_normals(np.random.default_rng(0), normals)
    assert all(stats.kstest(row, "norm").pvalue > 1e-3 for row in normals)
    assert abs(np.corrcoef(normals)[0, 1]) < 0.006
    assert abs(np.corrcoef(normals**2)[0, 1]) < 0.006
    assert 35 < (np.abs(normals) > 4).sum() < 95  # 63 are expected.


def test_streams_differ_in_every_field():
    streams = [
        Stream(0, "ensemble", "squeezed"),
        Stream(1, "ensemble", "squeezed"),
        Stream(0, "patterns", "squeezed"),
        Stream(0, "ensemble", "thermal"),
    ]
    assert len({stream.chunk(index).random() for stream in streams for index in (0, 1)}) == 8
    assert len({stream.key() for stream in streams}) == 4
