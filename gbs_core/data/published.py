"""Published averages of clicks, of their pairs and of their triples, checked against each other."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import pair_index, pairs_among
from gbs_core.data.sums import choose_triples
from gbs_core.errors import InputError

MOMENT_KEYS = ("mode_means", "pair_means", "triple_means")

# For values that were saved with few digits.
_ROUNDING = 1e-3


@dataclass(eq=False)
class PublishedAverages:
    """The means come first, then the pairs, then the triples. Errors do not name their key."""

    modes: int
    max_clicks: int | None
    means: FloatArray = field(init=False)
    pair_means: FloatArray | None = None
    """For i < j, row by row."""
    triple_means: FloatArray | None = None
    """For i < j < l, in lexicographic order."""

    def set_means(self, means: FloatArray) -> None:
        if means.size != self.modes:
            raise InputError(f"got {means.size} values; give one for each of {self.modes} outputs.")
        if means.squeeze().ndim > 1:
            raise InputError(
                f"got shape {means.shape}; give one list, with a mean for each output."
            )
        means = means.ravel()
        wrong = np.flatnonzero(~((means >= 0) & (means <= (self.max_clicks or np.inf))))
        if wrong.size:
            raise InputError(
                f"got {means[wrong[0]]:g} for output {wrong[0]}, which the detector cannot give; "
                "use mean clicks per shot."
            )
        self.means = means

    def is_list_of_pairs(self, values: FloatArray) -> bool:
        return values.squeeze().ndim < 2 and values.size == math.comb(self.modes, 2)

    def set_pair_means(self, values: FloatArray, subject: str) -> str | None:
        """Take a matrix or a list, which errors call `subject`. Returns a warning, if any."""
        modes, is_list = self.modes, self.is_list_of_pairs(values)
        if not is_list and (values.shape != (modes, modes) or modes < 2):
            raise InputError(
                f"{subject} has shape {' x '.join(map(str, values.shape))}. Give a {modes} x "
                f"{modes} matrix, or one list of the {math.comb(modes, 2):,} entries i < j, row "
                "by row."
            )
        self.pair_means = values.ravel() if is_list else _off_diagonal(values)
        pairs = pairs_among(np.arange(modes))
        warning = self._check(
            self.pair_means, pairs, self.means[pairs].min(axis=1), is_list=is_list
        )
        # Clicks are whole numbers, so <k^2> is at least <k>. A variance need not be.
        diagonal = np.zeros(1) if is_list else np.diagonal(values)
        if warning is None and diagonal.all() and np.any(diagonal < self.means * (1 - _ROUNDING)):
            return (
                "the diagonal is below the means, as in a covariance matrix. The values were "
                "taken as mean products <k_i k_j>; to covariances, add the products of the means."
            )
        return warning

    def set_triple_means(self, values: FloatArray) -> str | None:
        """Returns a warning, if any."""
        assert self.pair_means is not None
        count = math.comb(self.modes, 3)
        if values.shape != (count,):
            raise InputError(
                f"got {values.size:,} values; give one for each of the {count:,} triples "
                "i < j < l, in lexicographic order."
            )
        self.triple_means, triples = values, self._all_triples()
        pairs = pair_index(triples, np.roll(triples, 1, axis=1), self.modes)
        return self._check(values, triples, self.pair_means[pairs].min(axis=1), is_list=True)

    def moments(self, shots: int, paired: IntArray, triples: int, seed: int) -> MeasuredMoments:
        """The moments of the `paired` outputs, with the cumulants of so many random triples."""
        if self.pair_means is None:
            return MeasuredMoments.of_averages(shots, self.means, paired=paired)
        first, second = pairs_among(paired).T
        pair_means = self.pair_means[pair_index(first, second, self.modes)]
        if self.triple_means is None:
            return MeasuredMoments.of_averages(shots, self.means, pair_means, paired=paired)
        tested = paired[choose_triples(len(paired), triples, seed)]
        digits = self.modes ** np.arange(2, -1, -1)
        places = np.searchsorted(self._all_triples() @ digits, tested @ digits)
        return MeasuredMoments.of_averages(
            shots, self.means, pair_means, tested, self.triple_means[places], paired=paired
        )

    def _all_triples(self) -> IntArray:
        index = np.arange(self.modes)
        is_rising = index[:, None] < index
        return np.argwhere(is_rising[:, :, None] & is_rising)

    def _check(
        self, values: FloatArray, terms: IntArray, lower_moments: FloatArray, *, is_list: bool
    ) -> str | None:
        """`lower_moments` has, for each term, the least mean product of all but one output."""
        wanted = f"mean products <{' '.join(['k_i', 'k_j', 'k_l'][: terms.shape[1]])}> per shot"
        products = self.means[terms].prod(axis=1)
        # Matlab and Fortran list a triangle with the last index slowest.
        by_columns = products[np.lexsort(terms.T)]
        is_reordered = is_list and 2 * abs(values - by_columns).sum() < abs(values - products).sum()
        order = "the values fit the means much better if they are listed column by column"

        highest = self.max_clicks * lower_moments * (1 + _ROUNDING) if self.max_clicks else np.inf
        wrong = np.flatnonzero(~((values >= 0) & (values <= highest)))
        if wrong.size:
            outputs = ", ".join(str(output) for output in terms[wrong[0]])
            message = (
                f"got {values[wrong[0]]:g} for outputs {outputs}, which "
                f"their lower moments do not allow; give {wanted}, not correlations or counts."
            )
            raise InputError(f"{message} Here {order}." if is_reordered else message)
        if is_reordered:
            return f"{order}. They were read row by row; if that is wrong, reorder them."
        if values.sum() < products.sum() / 2:
            return (
                f"the values are far below the products of the means. They were taken as {wanted}; "
                "if they are covariances or cumulants, convert them."
            )
        return None


def check_lower_moments(given: list[str], prefix: str = "") -> None:
    """`given` are those of `MOMENT_KEYS` that have a value, and `prefix` leads their names."""
    for lower, higher in pairwise(MOMENT_KEYS):
        if higher in given and lower not in given:
            raise InputError(
                f"{prefix}{higher}: its correlations need the lower moments of the same shots; "
                f"set {prefix}{lower}."
            )


def _off_diagonal(matrix: FloatArray) -> FloatArray:
    first, second = np.triu_indices(len(matrix), 1)
    upper, lower = matrix[first, second], matrix[second, first]
    if not (upper.any() and lower.any()):
        return np.asarray(upper + lower)
    unequal = np.flatnonzero(~np.isclose(upper, lower, rtol=1e-6, atol=0))
    if unequal.size:
        at = unequal[0]
        raise InputError(
            f"entry ({first[at]}, {second[at]}) is {upper[at]:g}, and its mirror image is "
            f"{lower[at]:g}. Give a symmetric matrix, or one triangle with zeros in the other."
        )
    return np.asarray(upper)
