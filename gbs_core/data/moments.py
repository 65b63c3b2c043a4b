"""Measured means, covariances and cumulants, from shots or from published averages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.data.pairs import pair_places


@dataclass(frozen=True, eq=False)
class MeasuredMoments:
    """Unbiased estimates (Fisher's k-statistics) from `shots` shots."""

    shots: int
    means: FloatArray
    covariances: FloatArray
    """Of the `paired` outputs, in the order of np.triu_indices; empty if only means are known."""
    triples: IntArray
    """(n, 3): the outputs of each cumulant."""
    cumulants: FloatArray
    variances: FloatArray | None = None
    """Of each output. Published averages have none."""
    batches: tuple["MeasuredMoments", ...] = ()
    """The same of the shots dealt in turn. Published averages have none."""
    blocks: tuple["MeasuredMoments", ...] = ()
    """The means of consecutive shots; on all but the largest devices, their covariances too."""
    subset: IntArray | None = None
    """The paired outputs, unless all are."""
    with_total: FloatArray | None = None
    """Each output's covariance with the total clicks, from shots of which a subset is paired."""

    @property
    def paired(self) -> IntArray:
        return np.arange(len(self.means)) if self.subset is None else self.subset

    def covariances_of(self, pairs: IntArray) -> FloatArray:
        """The covariance of each row of two different `paired` outputs."""
        return self.covariances[pair_places(pairs[:, 0], pairs[:, 1], self.paired)]

    def among_paired(self) -> "MeasuredMoments":
        """Those of a device that has only the paired outputs."""
        if self.subset is None:
            return self
        return MeasuredMoments(
            self.shots,
            self.means[self.subset],
            self.covariances,
            np.searchsorted(self.subset, self.triples),
            self.cumulants,
            None if self.variances is None else self.variances[self.subset],
            tuple(part.among_paired() for part in self.batches),
            tuple(part.among_paired() for part in self.blocks),
        )

    @classmethod
    def of_averages(
        cls,
        shots: int,
        means: FloatArray,
        pair_means: FloatArray | None = None,
        triples: IntArray | None = None,
        triple_means: FloatArray | None = None,
        *,
        squares: FloatArray | None = None,
        by_total: FloatArray | None = None,
        paired: IntArray | None = None,
    ) -> "MeasuredMoments":
        """The moments from <k_i>, <k_i k_j> of the paired outputs, and <k_i k_j k_l> of triples.

        `squares` is <k_i^2>, and `by_total` is <k_i times the total clicks>.
        """
        paired, size = np.arange(len(means)) if paired is None else paired, max(float(shots), 3.0)
        covariances = cumulants = np.empty(0)
        if pair_means is not None:
            paired_means, is_above = means[paired], np.triu(np.ones((len(paired),) * 2, bool), 1)
            covariances = pair_means - np.outer(paired_means, paired_means)[is_above]
        if triples is None or triple_means is None:
            triples = np.empty((0, 3), dtype=np.int64)
        else:
            a, b, c = triples.T
            cumulants = triple_means - means[a] * means[b] * means[c]
            for one, two, three in ((a, b, c), (b, c, a), (c, a, b)):
                cumulants -= means[one] * covariances[pair_places(two, three, paired)]
        cumulants *= size**2 / (size - 1) / (size - 2)
        unbias = size / (size - 1)
        return cls(
            shots,
            means,
            covariances * unbias,
            triples,
            cumulants,
            None if squares is None else (squares - means**2) * unbias,
            subset=paired if len(paired) < len(means) else None,
            with_total=None if by_total is None else (by_total - means * means.sum()) * unbias,
        )

    @classmethod
    def of_sums(
        cls, sums: Mapping[str, Array], triples: IntArray, paired: IntArray | None = None
    ) -> "MeasuredMoments":
        """The moments from `ShotSums.arrays`, or from the added `moment_sums` of all shots."""
        names = ("outputs", "pairs", "triples", "squares", "by_total")

        def of_rows(rows: slice, prefix: str = "") -> MeasuredMoments:
            shots = int(sums[f"{prefix}shots"][rows].sum())
            means, pairs, products, squares, by_total = (
                sums[key][rows].sum(axis=0) / max(shots, 1) if key in sums else None
                for key in (prefix + name for name in names)
            )
            assert means is not None
            return cls.of_averages(
                shots,
                means,
                pairs,
                triples,
                products,
                squares=squares,
                by_total=by_total,
                paired=paired,
            )

        def of_each(prefix: str) -> tuple[MeasuredMoments, ...]:
            count = len(sums.get(f"{prefix}shots", ()))
            return tuple(of_rows(slice(row, row + 1), prefix) for row in range(count))

        return replace(of_rows(slice(None)), batches=of_each(""), blocks=of_each("block_"))
