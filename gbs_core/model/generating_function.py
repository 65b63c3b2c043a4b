"""The generating function <prod (1 - u_i)^n_i> of the photons in a few outputs, for any light.

A weight (1 - u)^n on one quadrature pair leaves a Gaussian state Gaussian, so each u is one step
of symmetric elimination on the normally ordered covariance. Each source's private internal mode is
eliminated by itself, and what is left of the sources adds up in the common mode. So a value costs
O(sources). For |1 - u| <= 1 no pivot crosses the negative axis, which fixes the branch of its root.
"""

import numpy as np
from scipy import special

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.jit import kernel
from gbs_core.model.light import Light

# Values that are worked on side by side, so that the loops over them vectorise.
_LANES = 64
# A matrix product costs about this much less per entry than products of single rows.
_MATRIX_GAIN = 40
# A larger matrix is worked on in parts of this size, which stay in the processor's cache.
_CACHED_ENTRIES = 1 << 16


def log_generating_function(light: Light, subsets: IntArray, nodes: Array) -> Array:
    """The logarithm of the generating function, as an array of shape (subsets, points).

    `subsets` holds (subsets, size) outputs, and `nodes` holds (points, size) values of u. It keeps
    its relative precision for weak light.
    """
    subsets = np.ascontiguousarray(subsets, dtype=np.int64)
    nodes = np.ascontiguousarray(nodes, dtype=np.result_type(nodes, np.float64))
    step = max(_CACHED_ENTRIES // max(len(light.photons), 1), _LANES)
    if subsets.shape[1] == 1 and len(subsets) > step:
        parts = np.split(subsets, range(step, len(subsets), step))
        return np.concatenate(
            [log_generating_function(light, some_subsets, nodes) for some_subsets in parts]
        )
    light, subsets = in_used_outputs(light, subsets)
    total = np.zeros((len(subsets), len(nodes)), dtype=nodes.dtype)
    for part in light.spectral_modes():
        is_private = part.indistinguishability < 1
        private, common = part.of_inputs(is_private), part.of_inputs(~is_private)
        shares = np.ascontiguousarray(private.indistinguishability[:: part.arms], dtype=np.float64)
        variances, means = (
            np.hstack(list(moments.reshape(2, len(shares), part.arms)))
            for moments in (private.input_variances(), private.input_means())
        )
        start = subset_covariances(common, subsets, with_means=part.is_displaced)
        logs, excess = _eliminate_all(
            start, quadrature_rows(private), variances, means, shares, subsets, nodes
        )
        total += (logs - special.log1p(excess) / 2).reshape(total.shape)
    return total


def in_used_outputs(light: Light, subsets: IntArray) -> tuple[Light, IntArray]:
    """The same subsets of a smaller light, if they use few of a large one's outputs."""
    if light.transmission.size <= _CACHED_ENTRIES:
        return light, subsets
    is_used = np.bincount(subsets.ravel(), minlength=light.modes) > 0
    if is_used.mean() > 0.5:
        return light, subsets
    return light.marginal(np.flatnonzero(is_used)), (np.cumsum(is_used) - 1)[subsets]


def quadrature_rows(light: Light) -> FloatArray:
    """(sources, outputs, 2, 2 arms): an output's x and p, from a source's x and then its p."""
    sources = len(light.photons) // light.arms
    blocks = light.transmission.reshape(light.modes, sources, light.arms).transpose(1, 0, 2)
    rows = np.empty((sources, light.modes, 2, 2, light.arms))
    rows[:, :, 0, 0] = rows[:, :, 1, 1] = blocks.real
    rows[:, :, 0, 1], rows[:, :, 1, 0] = -blocks.imag, blocks.imag
    return rows.reshape(sources, light.modes, 2, 2 * light.arms)


def subset_covariances(light: Light, subsets: IntArray, with_means: bool = False) -> FloatArray:
    """The normally ordered xpxp covariance of each subset, if all inputs share one internal mode.

    With the means, these are a last row and column.
    """
    light, subsets = in_used_outputs(light, subsets)
    size, matrix = subsets.shape[1], light.transmission
    blocks = np.zeros((len(subsets), 2 * size + with_means, 2 * size + with_means))
    if not matrix.size:
        return blocks
    photons, coherence = matrix * light.photons, matrix * light.coherence
    for p, q in zip(*np.triu_indices(size), strict=True):
        first, second = subsets[:, p], subsets[:, q]
        n = row_products(photons, matrix.conj(), first, second)
        m = row_products(coherence, matrix, first, second)
        block = np.array([[(m + n).real, (m - n).imag], [(m + n).imag, (n - m).real]])
        blocks[:, 2 * p : 2 * p + 2, 2 * q : 2 * q + 2] = block.transpose(2, 0, 1)
        blocks[:, 2 * q : 2 * q + 2, 2 * p : 2 * p + 2] = block.transpose(2, 1, 0)
    if with_means:
        fields = (2**0.5 * matrix @ light.displacement)[subsets]
        blocks[:, -1, :-1] = blocks[:, :-1, -1] = fields.view(np.float64)
    return blocks


def row_products(left: Array, right: Array, first: IntArray, second: IntArray) -> Array:
    """The entries [first, second] of left @ right.T."""
    if np.array_equal(first, second):
        return np.asarray(np.einsum("ik,ik->i", left, right)[first])
    rows, columns = (np.bincount(indices, minlength=len(left)) > 0 for indices in (first, second))
    if rows.sum() * columns.sum() <= _MATRIX_GAIN * len(first):
        whole = left[rows] @ right[columns].T
        return np.asarray(whole[np.cumsum(rows)[first] - 1, np.cumsum(columns)[second] - 1])
    step = max(_CACHED_ENTRIES // left.shape[1], 1)
    parts = (slice(start, start + step) for start in range(0, len(first), step))
    return np.concatenate([np.einsum("ik,ik->i", left[first[p]], right[second[p]]) for p in parts])


@kernel
def _eliminate_all(
    start: FloatArray,
    rows: FloatArray,
    variances: FloatArray,
    means: FloatArray,
    shares: FloatArray,
    subsets: IntArray,
    nodes: Array,
) -> tuple[Array, Array]:
    """The logarithm is the first array, less half the log1p of the second."""
    points, size = nodes.shape
    count, width, depth = len(subsets) * points, start.shape[1], rows.shape[3]
    padded = -(-count // _LANES) * _LANES
    logs, excess = np.zeros(padded, nodes.dtype), np.zeros(padded, nodes.dtype)
    common = np.zeros((width, width, _LANES), nodes.dtype)
    source_matrix, work = np.zeros_like(common), np.zeros((width + 2, _LANES), nodes.dtype)
    node, outputs = np.zeros((size, _LANES), nodes.dtype), np.zeros((size, _LANES), np.uint64)
    factors = np.zeros((2 * size, depth, _LANES))
    for first in range(0, count, _LANES):
        log, more = logs[first : first + _LANES], excess[first : first + _LANES]
        for lane in range(_LANES):
            subset, point = divmod(min(first + lane, count - 1), points)
            for member in range(size):
                node[member, lane] = nodes[point, member]
                outputs[member, lane] = subsets[subset, member]
            for i in range(width):
                for j in range(i, width):
                    common[i, j, lane] = start[subset, i, j]
        for source in range(len(shares)):
            _fill_source(
                source_matrix, factors, rows[source], outputs, variances[source], means[source]
            )
            _eliminate(source_matrix, node, 1 - shares[source], log, more, work)
            for i in range(width):
                for j in range(i, width):
                    # Means scale as amplitudes, and the corner is an exponent already.
                    share = shares[source]
                    if j == 2 * size:
                        share = np.sqrt(share) if i < j else 1.0
                    for lane in range(_LANES):
                        common[i, j, lane] += share * source_matrix[i, j, lane]
        _eliminate(common, node, 1.0, log, more, work)
        if width > 2 * size:
            for lane in range(_LANES):
                log[lane] += common[width - 1, width - 1, lane] / 2
    return logs[:count], excess[:count]


@kernel
def _fill_source(
    matrix: Array,
    factors: FloatArray,
    rows: FloatArray,
    outputs: Array,
    variances: FloatArray,
    means: FloatArray,
) -> None:
    """The upper triangle of one source's covariance in each lane's outputs."""
    quadratures, depth, _ = factors.shape
    for i in range(quadratures):
        member, quadrature = divmod(i, 2)
        for k in range(depth):
            for lane in range(_LANES):
                factors[i, k, lane] = rows[outputs[member, lane], quadrature, k]
    for i in range(len(matrix)):
        for j in range(i, len(matrix)):
            for lane in range(_LANES):
                matrix[i, j, lane] = 0.0
            for k in range(depth):
                variance, mean = variances[k], means[k]
                if j < quadratures:
                    for lane in range(_LANES):
                        matrix[i, j, lane] += variance * factors[i, k, lane] * factors[j, k, lane]
                elif i < quadratures:
                    for lane in range(_LANES):
                        matrix[i, j, lane] += mean * factors[i, k, lane]


@kernel
def _eliminate(
    matrix: Array, node: Array, share: float, log: Array, excess: Array, work: Array
) -> None:
    """Weights the state by (1 - share * node)^n, and multiplies 1 + excess by the pivots."""
    width = len(matrix)
    steps, gains = work[width], work[width + 1]
    for pivot in range(2 * len(node)):
        member = pivot // 2
        for i in range(width):
            low, high = min(i, pivot), max(i, pivot)
            for lane in range(_LANES):
                work[i, lane] = matrix[low, high, lane]
        for lane in range(_LANES):
            steps[lane] = share * node[member, lane] * work[pivot, lane]
            gains[lane] = share * node[member, lane] / (1 + steps[lane])
        for lane in range(_LANES):
            step, before = steps[lane], excess[lane]
            after = before + step + before * step
            # A product is kept only while it is too near 1 to have wound around 0.
            if after.real**2 + after.imag**2 + step.real**2 + step.imag**2 > 0.5:
                log[lane] -= (np.log(1 + before) + np.log(1 + step)) / 2
                after = 0 * after
            excess[lane] = after
        for i in range(width):
            for j in range(i, width):
                for lane in range(_LANES):
                    matrix[i, j, lane] -= gains[lane] * work[i, lane] * work[j, lane]
