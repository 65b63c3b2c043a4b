"""Replicas of the counting noise in the data, with its correlations.

A replica is one row. The rows have mean zero, and the sum of their outer products is the covariance
of the noise, so any linear function of them gives its own error. They come from the scatter of the
batches of shots; for published averages, from the model.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.infer.fit.observables import GroupMoments, Histogram, Observable, Terms
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.moment_noise import ShotNoise
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.prediction import Prediction, membership

_REPLICAS = 400
_SHOTS_IN_A_REPLICA = 16
_SAME_SHOTS = 0.01


@dataclass(frozen=True, eq=False)
class TableNoise:
    """In the means and then the covariances of a table's groups."""

    replicas: FloatArray
    """Of those moments made orthonormal, each as far as it is independent of those before."""
    whitening: FloatArray
    """Takes a change of the moments into those units."""


def noise_replicas(
    problem: Problem, model: Prediction
) -> tuple[dict[str, FloatArray], dict[str, TableNoise]]:
    """Of the residuals of every kind of moment and of each fitted histogram; and of every table."""
    generator, moments = problem.generator(3), problem.moments
    noise: dict[str, FloatArray] = {}
    if moments and moments.batches:
        noise = _from_batches(problem, moments)
    elif moments or len(problem.tables) > 1:
        noise = _from_model(model, problem.paired, problem.shots, generator)
    tables = {name: _of_table(problem, name, noise, generator) for name in problem.tables}
    found = {}
    for name, each in problem.observables.items():
        if isinstance(each, Terms):
            found[name] = noise[name] / each.errors
        elif name in problem.targets and isinstance(each, Histogram):
            found[name] = _of_histogram(each, tables[name].replicas, generator)
    return found, tables


def used_columns(observable: Observable, values: FloatArray) -> FloatArray:
    """From the terms of a whole observable, those of this part of it."""
    return values[..., observable.used] if isinstance(observable, Terms) else values


def _from_batches(problem: Problem, moments: MeasuredMoments) -> dict[str, FloatArray]:
    batches = moments.batches
    rows = {
        "means": [each.means for each in batches],
        "covariances": [each.covariances[problem.pair_places] for each in batches],
        "cumulants": [each.cumulants for each in batches],
        # Poisson's stand in for variances that were not kept.
        "variances": [e.means if e.variances is None else e.variances for e in batches],
    }
    return {name: _centred(np.array(each)) / math.sqrt(len(batches)) for name, each in rows.items()}


def _from_model(
    model: Prediction, paired: IntArray, shots: int, generator: np.random.Generator
) -> dict[str, FloatArray]:
    """Those of normal variables, with the skewness and the variances that the model implies."""
    light, detector = model.light.marginal(paired), model.detector.marginal(paired)
    exact = exact_moments(light, detector, np.empty((0, 3), dtype=np.int64))
    noise = ShotNoise.of(light, detector, exact)
    first, second = np.searchsorted(paired, model.pairs.T)
    variances = np.maximum(np.diagonal(exact.covariances), 1e-100)
    spreads = np.sqrt(variances)
    values, axes = np.linalg.eigh(exact.covariances / np.outer(spreads, spreads))

    def normal_products(weights: FloatArray) -> FloatArray:
        root, rows = spreads[:, None] * axes * np.sqrt(np.maximum(weights, 0.0)), []
        for _ in range(_REPLICAS):
            draws = root @ generator.standard_normal((len(root), _SHOTS_IN_A_REPLICA))
            rows.append(np.einsum("ps,ps->p", draws[first], draws[second]))
        return _centred(np.array(rows)) / math.sqrt(_SHOTS_IN_A_REPLICA)

    means = _normals(generator, _REPLICAS, len(axes)) * np.sqrt(np.maximum(values, 0)) @ axes.T
    means = _with_variances(means, variances)
    # Heavy tails lie in the directions in which the outputs fluctuate together.
    pairs = normal_products(values) + math.sqrt(noise.gains[2] - 1) * normal_products(values - 1)
    skewed = means * noise.slopes / variances
    pairs += model.covariances * (skewed[:, first] + skewed[:, second])
    wanted = noise.pair_variances(first, second)
    missing = np.maximum(wanted - (pairs**2).sum(axis=0), 0.0)
    pairs = _with_variances(pairs + _normals(generator, *pairs.shape) * np.sqrt(missing), wanted)
    own = means * noise.slopes + _normals(generator, *means.shape) * np.sqrt(noise.remainders)
    found = {"means": means, "covariances": pairs, "variances": own}
    if len(paired) < model.light.modes:
        # Poisson's stand in for the variances of the outputs that are not paired.
        others = _of_any_output(means / spreads, model.means_and_variances[1], generator)
        found |= {"means": others, "variances": others.copy()}
        found["means"][:, paired], found["variances"][:, paired] = means, own
    return {name: each / math.sqrt(shots) for name, each in found.items()}


def _of_any_output(
    scores: FloatArray, variances: FloatArray, generator: np.random.Generator
) -> FloatArray:
    """Replicas of means that all share the mean correlation of the paired outputs' `scores`."""
    count, total = scores.shape[1], scores.sum(axis=1, keepdims=True)
    spread = max(float((total**2).sum()), count)
    correlation = min((spread / count - 1) / (count - 1), 1.0)
    explained = correlation * count**2 / spread
    common = math.sqrt(explained / spread) * total
    common += math.sqrt(max(1 - explained, 0.0)) * _normals(generator, *total.shape)
    own = _normals(generator, len(scores), len(variances))
    rows = math.sqrt(correlation) * common + math.sqrt(1 - correlation) * own
    return _with_variances(rows, variances)


def _of_table(
    problem: Problem, name: str, noise: Mapping[str, FloatArray], generator: np.random.Generator
) -> TableNoise:
    """Its moments are sums of those of the outputs, and so share their noise."""
    members, pairs = membership(problem.tables[name], problem.modes), problem.pairs
    first, second = np.triu_indices(len(members))
    count = len(noise["means"]) if noise else _REPLICAS
    sums = _normals(generator, count, len(members) + len(first))
    if noise:
        factor = math.comb(problem.modes, 2) / max(len(pairs), 1)
        links = (members[first][:, pairs] * members[second][:, pairs[:, ::-1]]).sum(axis=2)
        own = noise["variances"] @ (members[first] * members[second]).T
        between = factor * noise["covariances"] @ links.T
        if factor > 1:
            # The pairs that were left out have noise of their own, which no fit has seen.
            rest = sums[:, len(members) :] * np.linalg.norm(between, axis=0)
            between = (between + math.sqrt(factor - 1) * rest) / factor
        found = np.hstack([noise["means"] @ members.T, between + own])
        sums = found + 1e-6 * sums * np.maximum(np.linalg.norm(found, axis=0), 1e-50)
    sizes = np.linalg.norm(sums, axis=0)
    replicas, whitening = sums / sizes, np.diag(1 / sizes)
    if len(sizes) < count:
        axes, triangle = np.linalg.qr(sums)
        signs = np.sign(np.diagonal(triangle))
        replicas, whitening = axes * signs, np.linalg.inv(triangle.T * signs)
    if name in problem.histograms:
        histogram = GroupMoments(name, *problem.histograms[name])
        whitening = histogram.whitening
        if not math.isclose(histogram.shots, problem.shots, rel_tol=_SAME_SHOTS):
            # Other shots have other noise. Tables of as many shots share theirs.
            replicas = problem.generator(histogram.shots).permutation(replicas)
    return TableNoise(replicas, whitening)


def _of_histogram(
    histogram: Histogram, moments: FloatArray, generator: np.random.Generator
) -> FloatArray:
    fixed, directions = histogram.moment_directions()
    rest, known = _normals(generator, len(moments), len(fixed)), np.hstack([fixed, directions])
    shared = moments[:, : directions.shape[1]] @ directions.T
    return np.asarray(shared + rest - rest @ known @ known.T)


def _centred(rows: FloatArray) -> FloatArray:
    return np.asarray((rows - rows.mean(axis=0)) / math.sqrt(len(rows) - 1))


def _normals(generator: np.random.Generator, *shape: int) -> FloatArray:
    return _centred(generator.standard_normal(shape))


def _with_variances(rows: FloatArray, variances: FloatArray) -> FloatArray:
    return np.asarray(rows * np.sqrt(variances / np.maximum((rows**2).sum(axis=0), 1e-300)))
