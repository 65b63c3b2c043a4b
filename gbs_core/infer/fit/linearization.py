"""How counting noise moves the fitted values, and through them every other quantity.

Let r be the residuals that are fitted, J = dr/dx their Jacobian at the fitted values x, and P the
weights of the priors. Noise n in the residuals moves the values by

    dx = -H^-1 J^T n,    H = J^T J + P^T P,

and any quantity q by (dq/dx) dx, beside what reaches it directly. Passing the replicas of `noise`
through this gives the sandwich covariance H^-1 J^T Cov(n) J H^-1 of the values, which holds
although the fit takes the residuals as independent.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray, IntArray
from gbs_core.infer.fit.costs import HistogramCost, MomentCost, Point
from gbs_core.infer.fit.noise import Noise
from gbs_core.infer.fit.observables import MEANS
from gbs_core.infer.fit.optimiser import Solution
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.fit.rates import is_lit
from gbs_core.infer.fit.space import ParameterSpace
from gbs_core.model.binning import Groups
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS
from gbs_core.predict.prediction import membership


@dataclass(frozen=True, eq=False)
class Quantity:
    """An array that depends on the fitted values. The last two fields say on which outputs."""

    value_at: Callable[[Point], FloatArray]
    term_outputs: IntArray | None = None
    """The outputs of each entry, as rows."""
    groups: Groups | None = None
    """The groups of outputs on which every entry depends."""


class Linearization:
    def __init__(
        self,
        problem: Problem,
        space: ParameterSpace,
        solution: Solution,
        point: Point,
        noise: Noise,
    ) -> None:
        """`point` is that of the solution."""
        self.problem, self.space, self.solution = problem, space, solution
        self.point, self.noise = point, noise
        self.is_solved = np.zeros(problem.modes, dtype=bool)
        """Whether the scale of each output follows its measured rate."""
        if space.solver:
            is_inside = point.scales < space.solver.highest * (1 - 1e-7)
            self.is_solved = is_lit(point.prediction) & is_inside
        self.residuals = {name: self._residuals_of(name) for name in noise.residuals}
        self.values = Quantity(lambda point: point.vector)
        self.scales = Quantity(lambda point: point.scales)
        self.centre: dict[Quantity, FloatArray] = {}
        """The value of each quantity at the solution."""
        self.jacobian: dict[Quantity, FloatArray] = {}
        """The derivatives of each quantity, with a row for each free value."""
        self._direct_noise: dict[Quantity, FloatArray] = {}

    def differentiate(self, others: list[Quantity]) -> None:
        """Find the Jacobians of the residuals, values and scales, and of these other quantities.

        All are found in one pass, since they share each prediction.
        """
        quantities = [*self.residuals.values(), self.values, self.scales, *others]
        for quantity in quantities:
            self.centre[quantity] = quantity.value_at(self.point)
            self.jacobian[quantity] = np.empty((self.space.size, len(self.centre[quantity])))
            self._direct_noise[quantity] = np.zeros((self.noise.count, len(self.centre[quantity])))
        box = self.space.box
        for index in range(self.space.size):
            vector, step = self.solution.vector.copy(), box.steps[index] * box.units[index]
            if vector[index] + step > box.highest[index]:
                step = -step
            vector[index] += step
            moved = self.space.at(vector)
            for quantity in quantities:
                self.jacobian[quantity][index] = self._change(quantity, moved) / step
        for name, quantity in self.residuals.items():
            self._direct_noise[quantity] += self.noise.residuals[name]
        self._add_noise_of_scales(quantities)

    def replicas(self, quantity: Quantity, is_free: BoolArray) -> FloatArray:
        """Replicas of a quantity's noise after the fit, if only these values follow the noise."""
        gradient = np.zeros((self.noise.count, is_free.sum()))
        for name, cost in self.problem.targets.items():
            residuals = self.residuals[name]
            jacobian = cost.select(self.jacobian[residuals][is_free])
            gradient += cost.select(self._direct_noise[residuals]) @ jacobian.T
        moves = -gradient @ self.inverse_curvature(is_free)
        return np.asarray(self._direct_noise[quantity] + moves @ self.jacobian[quantity][is_free])

    def error_replicas(self, quantity: Quantity) -> FloatArray:
        """The replicas with rows for the priors, which set the error of what the data leave open.

        A value at a bound might as well lie inside it, so every value moves.
        """
        is_free = np.ones(self.space.size, dtype=bool)
        prior_moves = self.space.prior.weights @ self.inverse_curvature(is_free)
        return np.vstack([self.replicas(quantity, is_free), prior_moves @ self.jacobian[quantity]])

    def inverse_curvature(self, is_free: BoolArray) -> FloatArray:
        """H^-1 of the free values: their covariance, if all residuals were independent."""
        rows = [self.space.prior.weights[:, is_free], self.space.gauge.weights[:, is_free]]
        for name, cost in self.problem.targets.items():
            rows.append(cost.select(self.jacobian[self.residuals[name]][is_free]).T)
        root = np.linalg.inv(np.linalg.qr(np.vstack(rows), mode="r"))
        return np.asarray(root @ root.T)

    def _residuals_of(self, name: str) -> Quantity:
        cost = self.problem.costs[name]
        if isinstance(cost, MomentCost):
            return Quantity(cost.residuals, term_outputs=cost.outputs)
        assert isinstance(cost, HistogramCost)
        return Quantity(cost.residuals, groups=cost.groups)

    def _change(self, quantity: Quantity, moved: Point) -> FloatArray:
        return quantity.value_at(moved) - self.centre[quantity]

    def _add_noise_of_scales(self, quantities: list[Quantity]) -> None:
        """The output scales take up the noise in the rates, and pass it on to every quantity.

        The outputs of a term, or of a group, are taken to act through their mean change.
        """
        is_moving = self.is_solved & (self.point.scales > 0)
        if not is_moving.any():
            return
        step = PARAMETERS[OUTPUT_SCALES].step

        def brighter(outputs: BoolArray) -> Point:
            return replace(self.point, prediction=self.point.prediction.scaled(1 + step * outputs))

        all_brighter = brighter(is_moving)
        stiffness = -self._change(self.residuals[MEANS], all_brighter) / step
        stiffness = np.where(is_moving & (stiffness > 0), stiffness, np.inf)
        relative_changes = self.noise.residuals[MEANS] / stiffness
        self._direct_noise[self.scales] += relative_changes * self.point.scales

        moving_rates = self.point.prediction.means * is_moving
        for quantity in quantities:
            if quantity.term_outputs is not None:
                members = quantity.term_outputs.T
                changes = sum(relative_changes[:, outputs] for outputs in members) / len(members)
                slope = self._change(quantity, all_brighter) / step
                self._direct_noise[quantity] += slope * changes
            elif quantity.groups is not None:
                for weights in membership(quantity.groups, self.problem.modes) * moving_rates:
                    changes = relative_changes @ weights / max(weights.sum(), 1e-300)
                    slope = self._change(quantity, brighter(weights > 0)) / step
                    self._direct_noise[quantity] += np.outer(changes, slope)
