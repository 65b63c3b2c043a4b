"""Replicas of the counting noise in the data, with its correlations.

A replica is one row n_k. The rows have mean zero, and

    sum_k n_k^T n_k = the covariance of the noise,

so any linear function of the rows gives its own error. They come from the scatter of the batches of
shots; for published averages, they are drawn from the model.
"""

import math
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import pair_places
from gbs_core.infer.fit.costs import GroupMomentsCost, HistogramCost, MomentCost
from gbs_core.infer.fit.observables import COVARIANCES, MEANS
from gbs_core.infer.fit.problem import NOISE_STREAM, Problem
from gbs_core.infer.moment_noise import ShotNoise
from gbs_core.model.binning import Groups
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.prediction import Prediction, membership

_REPLICAS = 400
_SHOTS_IN_A_REPLICA = 16
_SAME_SHOTS = 0.01


@dataclass(frozen=True, eq=False)
class TableNoise:
    """The noise in the means, and then in the covariances, of a table's groups."""

    replicas: FloatArray
    """The moments are made orthonormal, each as far as it is independent of those before."""
    whitening: FloatArray
    """It takes a change of the moments into those units."""


@dataclass(frozen=True, eq=False)
class Noise:
    residuals: dict[str, FloatArray]
    """Replicas for the cost of every kind of moment, and of each histogram that is fitted."""
    tables: dict[str, TableNoise]

    @property
    def count(self) -> int:
        """The number of replicas."""
        return len(next(iter(self.residuals.values())))


@dataclass(frozen=True, eq=False)
class _OutputNoise:
    """Replicas for the moments of single outputs and of the problem's pairs."""

    means: FloatArray
    variances: FloatArray
    covariances: FloatArray


def noise_of(problem: Problem, fitted: Prediction) -> Noise:
    generator, moments = problem.generator(NOISE_STREAM), problem.moments
    outputs = None
    if moments and moments.batches:
        outputs = _from_batches(moments, problem.pairs)
    elif moments or len(problem.tested_tables) > 1:
        outputs = _from_model(fitted, problem.paired, problem.shots, generator)
    tables = {name: _of_table(problem, name, outputs, generator) for name in problem.tested_tables}
    residuals = {}
    for name, cost in problem.costs.items():
        if isinstance(cost, MomentCost):
            assert moments is not None
            assert outputs is not None
            if moments.batches:
                terms = [cost.observable.measured(batch, cost.outputs) for batch in moments.batches]
                replicas = _of_mean(terms)
            else:
                replicas = {MEANS: outputs.means, COVARIANCES: outputs.covariances}[name]
            residuals[name] = replicas / cost.errors
        elif isinstance(cost, HistogramCost) and name in problem.targets:
            residuals[name] = _of_histogram(cost, tables[name].replicas, generator)
    return Noise(residuals, tables)


def _from_batches(moments: MeasuredMoments, pairs: IntArray) -> _OutputNoise:
    batches, places = moments.batches, pair_places(pairs[:, 0], pairs[:, 1], moments.paired)
    # Poisson's stand in for variances that were not kept.
    variances = [batch.means if batch.variances is None else batch.variances for batch in batches]
    return _OutputNoise(
        means=_of_mean([batch.means for batch in batches]),
        variances=_of_mean(variances),
        covariances=_of_mean([batch.covariances[places] for batch in batches]),
    )


def _from_model(
    model: Prediction, paired: IntArray, shots: int, generator: np.random.Generator
) -> _OutputNoise:
    """The noise of normal variables, with the skewness and the variances that the model implies."""
    # The states of a mixture differ little, so the likeliest stands for them all.
    light = max(model.components, key=lambda component: component.weight).light.marginal(paired)
    detector = model.detectors.marginal(paired).detector
    exact = exact_moments(light, detector, np.empty((0, 3), dtype=np.int64))
    noise = ShotNoise.of(light, detector, exact)
    first, second = np.searchsorted(paired, model.pairs.T)
    output_variances = np.maximum(np.diagonal(exact.covariances), 1e-100)
    spreads = np.sqrt(output_variances)
    eigenvalues, axes = np.linalg.eigh(exact.covariances / np.outer(spreads, spreads))

    def normal_products(weights: FloatArray) -> FloatArray:
        """Replicas of the pairs' products, for normal variables of these variances by axis."""
        root, rows = spreads[:, None] * axes * np.sqrt(np.maximum(weights, 0.0)), []
        for _ in range(_REPLICAS):
            draws = root @ generator.standard_normal((len(root), _SHOTS_IN_A_REPLICA))
            rows.append(np.einsum("ps,ps->p", draws[first], draws[second]))
        return _centred(np.array(rows)) / math.sqrt(_SHOTS_IN_A_REPLICA)

    means = _normals(generator, _REPLICAS, len(axes)) * np.sqrt(np.maximum(eigenvalues, 0)) @ axes.T
    means = _with_variances(means, output_variances)

    covariances = normal_products(eigenvalues)
    # Heavy tails lie in the directions in which the outputs fluctuate together.
    covariances += math.sqrt(noise.gains[2] - 1) * normal_products(eigenvalues - 1)
    skewed = means * noise.slopes / output_variances
    covariances += model.covariances * (skewed[:, first] + skewed[:, second])
    wanted = noise.pair_variances(first, second)
    missing = np.maximum(wanted - (covariances**2).sum(axis=0), 0.0)
    covariances += _normals(generator, *covariances.shape) * np.sqrt(missing)
    covariances = _with_variances(covariances, wanted)

    variances = means * noise.slopes + _normals(generator, *means.shape) * np.sqrt(noise.remainders)
    if len(paired) < model.modes:
        all_means = _of_any_output(means / spreads, model.variances, generator)
        # Poisson's stand in for the variances of the outputs that are not paired.
        all_variances = all_means.copy()
        all_means[:, paired], all_variances[:, paired] = means, variances
        means, variances = all_means, all_variances
    root_shots = math.sqrt(shots)
    return _OutputNoise(means / root_shots, variances / root_shots, covariances / root_shots)


def _of_any_output(
    scores: FloatArray, variances: FloatArray, generator: np.random.Generator
) -> FloatArray:
    """Replicas of means that all share the mean correlation of the paired outputs' `scores`."""
    count, total = scores.shape[1], scores.sum(axis=1, keepdims=True)
    total_variance = max(float((total**2).sum()), count)
    correlation = min((total_variance / count - 1) / (count - 1), 1.0)
    explained = correlation * count**2 / total_variance
    common = math.sqrt(explained / total_variance) * total
    common += math.sqrt(max(1 - explained, 0.0)) * _normals(generator, *total.shape)
    independent = _normals(generator, len(scores), len(variances))
    rows = math.sqrt(correlation) * common + math.sqrt(1 - correlation) * independent
    return _with_variances(rows, variances)


def _of_table(
    problem: Problem, name: str, outputs: _OutputNoise | None, generator: np.random.Generator
) -> TableNoise:
    groups = problem.tested_tables[name]
    count = _REPLICAS if outputs is None else len(outputs.means)
    moment_count = len(groups.outputs) * (len(groups.outputs) + 3) // 2
    moments = _normals(generator, count, moment_count)
    if outputs is not None:
        moments = _summed_over_groups(problem, groups, outputs, moments)

    if moment_count < count:
        axes, triangle = np.linalg.qr(moments)
        signs = np.sign(np.diagonal(triangle))
        replicas, whitening = axes * signs, np.linalg.inv(triangle.T * signs)
    else:
        sizes = np.linalg.norm(moments, axis=0)
        replicas, whitening = moments / sizes, np.diag(1 / sizes)

    if name in problem.histograms:
        histogram = GroupMomentsCost(*problem.histograms[name])
        whitening = histogram.whitening
        if not math.isclose(histogram.shots, problem.shots, rel_tol=_SAME_SHOTS):
            # Other shots have other noise. Tables of as many shots share theirs.
            replicas = problem.generator(histogram.shots).permutation(replicas)
    return TableNoise(replicas, whitening)


def _summed_over_groups(
    problem: Problem, groups: Groups, outputs: _OutputNoise, normals: FloatArray
) -> FloatArray:
    """The moments of groups are sums of those of the outputs, and so share their noise."""
    members, pairs = membership(groups, problem.modes), problem.pairs
    first, second = np.triu_indices(len(members))
    links = (members[first][:, pairs] * members[second][:, pairs[:, ::-1]]).sum(axis=2)
    within = outputs.variances @ (members[first] * members[second]).T
    thinning = math.comb(problem.modes, 2) / max(len(pairs), 1)
    between = thinning * outputs.covariances @ links.T
    if thinning > 1:
        # The pairs that were left out have noise of their own, which no fit has seen.
        unseen = normals[:, len(members) :] * np.linalg.norm(between, axis=0)
        between = (between + math.sqrt(thinning - 1) * unseen) / thinning
    moments = np.hstack([outputs.means @ members.T, between + within])
    # A trace of independent noise keeps moments that repeat each other from being singular.
    return np.asarray(moments + 1e-6 * normals * np.maximum(np.linalg.norm(moments, axis=0), 1e-50))


def _of_histogram(
    histogram: HistogramCost, moments: FloatArray, generator: np.random.Generator
) -> FloatArray:
    """The noise of its groups' `moments`, and independent noise in every other direction."""
    fixed, directions = histogram.moment_directions()
    shared = moments[:, : directions.shape[1]] @ directions.T
    rest, known = _normals(generator, len(moments), len(fixed)), np.hstack([fixed, directions])
    return np.asarray(shared + rest - rest @ known @ known.T)


def _of_mean(batches: list[FloatArray]) -> FloatArray:
    """Replicas of the noise in the mean of independent batches."""
    return _centred(np.array(batches)) / math.sqrt(len(batches))


def _centred(rows: FloatArray) -> FloatArray:
    return np.asarray((rows - rows.mean(axis=0)) / math.sqrt(len(rows) - 1))


def _normals(generator: np.random.Generator, *shape: int) -> FloatArray:
    return _centred(generator.standard_normal(shape))


def _with_variances(rows: FloatArray, variances: FloatArray) -> FloatArray:
    return np.asarray(rows * np.sqrt(variances / np.maximum((rows**2).sum(axis=0), 1e-300)))
