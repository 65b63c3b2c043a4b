"""A detector's outcome as a rule: a linear functional L with L[t^m] = P(clicks | m photons).

Applied to the photon-number generating function, one rule per output, they give the probability of
a pattern. This is the general functional of arXiv:2403.03184, Section II. Rules are built at the
precision of the surrounding `working_digits`.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple


class Term(NamedTuple):
    """f -> sum over l of weights[l] * (the l-th Taylor coefficient of f at `node`)."""

    node: Decimal
    weights: tuple[Decimal, ...]


class Branch(NamedTuple):
    """f -> weight(h) * f(node + slope * h), with the weight a polynomial in a formal step h."""

    node: Decimal
    slope: int
    weight: tuple[Decimal, ...]


@dataclass(frozen=True)
class Rule:
    terms: tuple[Term, ...]

    @cached_property
    def order(self) -> int:
        """The highest derivative."""
        return max(len(term.weights) for term in self.terms) - 1

    @cached_property
    def size(self) -> int:
        """The number of branches."""
        return sum(len(term.weights) for term in self.terms)

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        """Finite differences whose sum is h^order times the rule, plus higher powers of h."""
        branches = []
        for node, weights in self.terms:
            by_slope: dict[int, dict[int, Decimal]] = defaultdict(dict)
            for derivative, weight in enumerate(weights):
                share = weight / math.factorial(derivative)
                for point in range(derivative + 1 if weight else 0):
                    count = (-1) ** (derivative - point) * math.comb(derivative, point)
                    # Centred differences cancel far less than one-sided ones.
                    by_slope[point - derivative // 2][self.order - derivative] = count * share
            for slope, powers in by_slope.items():
                polynomial = (powers.get(power, Decimal(0)) for power in range(max(powers) + 1))
                branches.append(Branch(node, slope, tuple(polynomial)))
        return tuple(branches)

    def with_dark_counts(self, mean: float) -> "Rule":
        """Poissonian extra photons multiply the generating function by exp(mean (t - 1))."""
        if mean == 0:
            return self
        terms = []
        for node, weights in self.terms:
            taylor = [(Decimal(mean) * (node - 1)).exp()]
            for power in range(1, len(weights)):
                taylor.append(taylor[-1] * Decimal(mean) / power)
            mixed = [Decimal(0)] * len(weights)
            for derivative, weight in enumerate(weights):
                for power in range(derivative + 1 if weight else 0):
                    mixed[derivative - power] += weight * taylor[power]
            terms.append(Term(node, tuple(mixed)))
        return Rule(tuple(terms))

    def shifted(self, origin: float) -> "Rule":
        """The same rule in the variable u = (t - origin) / (1 - origin)."""
        if origin == 0:
            return self
        start, width = Decimal(origin), 1 - Decimal(origin)
        return Rule(
            tuple(
                Term(
                    (node - start) / width,
                    tuple(weight / width**power for power, weight in enumerate(weights)),
                )
                for node, weights in self.terms
            )
        )


class _LoneRule(Rule):
    """A rule that is alone in its sum, so one series at each node holds all its derivatives."""

    @cached_property
    def size(self) -> int:
        return len(self.terms)

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        zeros = (Decimal(0),) * (self.order + 1)
        return tuple(
            Branch(node, int(len(weights) > 1), zeros[len(weights) :] + weights[::-1])
            for node, weights in self.terms
        )


def as_branched(rules: Sequence[Rule]) -> tuple[Sequence[Rule], int]:
    """The rules for a sum over the branches of them all, and the length of its series."""
    length = 1 + sum(rule.order for rule in rules)
    return [_LoneRule(rules[0].terms)] if len(rules) == 1 else rules, length


def photon_number_rule(photons: int) -> Rule:
    """A Taylor coefficient at 0. These rules make the hafnian with repeated rows."""
    return Rule((Term(Decimal(0), (Decimal(0),) * photons + (Decimal(1),)),))


def click_array_rule(bins: int, clicks: int) -> Rule:
    """Inclusion and exclusion over the bins that click: the Kensingtonian, or the Torontonian."""
    weight = Decimal((-1) ** clicks * math.comb(bins, clicks))
    terms = []
    for lit in range(clicks + 1):
        terms.append(Term(Decimal(lit) / bins, (weight,)))
        weight = -weight * (clicks - lit) / (lit + 1)
    return Rule(tuple(terms))


def dead_time_rule(dead_time: float, clicks: int, max_clicks: int) -> Rule:
    """An APD under a rectangular pulse: P(at most `clicks`) - P(at most one fewer).

    For single clicks these rules make the paper's closed form.
    """

    def at_most(count: int, sign: int) -> Term:
        if count == max_clicks:
            return Term(Decimal(1), (Decimal(sign),))
        dead = count * Decimal(dead_time)
        return Term(dead, tuple(sign * (1 - dead) ** power for power in range(count + 1)))

    return Rule((at_most(clicks - 1, -1), at_most(clicks, 1)))
