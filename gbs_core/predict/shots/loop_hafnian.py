"""The loop hafnian of some detected photons, as a polynomial in the next mode's variable.

With n the photons of the lit modes, x their variables and z that of the next mode, it is

    P(z) = the coefficient of x^n in exp(x B x / 2 + loops x + z b x).

The lit modes are eliminated one by one. What is left after D photons is a polynomial of degree D in
the other variables, with no power of x_i above n_i. So N photons in different modes take about
1.62^N terms, and photons that share modes far fewer. Each matching is added once, without the
inclusion and exclusion whose terms cancel in the power-trace formula.

Variable 0 is z. A polynomial is stored by degree, then by the power of its last variable, and so
on down, which makes a product with one variable a sum of contiguous runs.
"""

import numpy as np

from gbs_core.arrays import ComplexArray, IntArray
from gbs_core.jit import inline, kernel


@kernel
def add_mode(modes: IntArray, photons: IntArray, lit: int, mode: int, count: int) -> None:
    """Makes it variable `lit` + 1 or less: the fullest come first, and are eliminated last."""
    place = lit + 1
    while place > 1 and photons[place - 1] < count:
        modes[place], photons[place] = modes[place - 1], photons[place - 1]
        place -= 1
    modes[place], photons[place] = mode, count


@kernel
def count_terms(starts: IntArray, photons: IntArray, lit: int, total: int) -> tuple[int, float]:
    """Sets starts[v, d] to the number of monomials of degree under d in variables 0 to v.

    Returns the terms of the longest polynomial, and about the multiplications for all of them.
    """
    for degree in range(total + 3):
        starts[0, degree] = degree
    for variable in range(1, lit + 1):
        starts[variable, 0] = 0
        for degree in range(1, total + 3):
            lowest = max(degree - 1 - photons[variable], 0)
            terms_of_degree = starts[variable - 1, degree] - starts[variable - 1, lowest]
            starts[variable, degree] = starts[variable, degree - 1] + terms_of_degree
    longest, work, degree = 1, 0.0, 0
    for variable in range(lit, 0, -1):
        for _ in range(photons[variable]):
            degree += 1
            work += starts[variable - 1, degree] * (variable + 2.0)
        longest = max(longest, starts[variable - 1, degree + 1])
    return longest, work


@kernel
def loop_polynomial(
    pairs: ComplexArray,
    loops: ComplexArray,
    modes: IntArray,
    photons: IntArray,
    lit: int,
    starts: IntArray,
    terms: ComplexArray,
    form: ComplexArray,
    stack: IntArray,
) -> int:
    """Returns where in `terms`, which holds three polynomials, the coefficients of P start.

    `modes` and `photons` are by variable, `pairs` (B) and `loops` by mode.
    """
    length = len(terms) // 3
    state, last, other = 0, length, 2 * length
    terms[state], degree = 1.0, 0
    for variable in range(lit, 0, -1):
        mode, count, rest = modes[variable], photons[variable], variable - 1
        # Clenshaw's recurrence sums the state's parts by power, each times a Hermite polynomial.
        for power in range(count + 1):
            filled = 0
            if power >= 2:
                filled = starts[rest, degree + power - 1]
                factor = pairs[mode, mode] * (1 / (count - power + 2))
                for term in range(other, other + filled):
                    terms[np.uintp(term)] *= factor
            for term in range(other + filled, other + starts[rest, degree + power + 1]):
                terms[np.uintp(term)] = 0
            for rest_degree in range(degree - power + 1):
                source = (
                    state
                    + starts[variable, rest_degree + power]
                    + starts[rest, rest_degree + power + 1]
                )
                source -= starts[rest, rest_degree + 1]
                first = starts[rest, rest_degree]
                for term in range(starts[rest, rest_degree + 1] - first):
                    terms[np.uintp(other + first + term)] += terms[np.uintp(source + term)]
            if power:
                share = 1 / (count - power + 1)
                for lower_variable in range(variable):
                    form[lower_variable] = pairs[mode, modes[lower_variable]] * share
                _add_run(terms, other, last, starts[rest, degree + power], loops[mode] * share)
                _add_product(terms, other, last, degree + power, form, rest, photons, starts, stack)
            last, other = other, last
        state, last = last, state
        degree += count
    return state


@inline
def _add_run(terms: ComplexArray, target: int, source: int, length: int, factor: complex) -> None:
    for term in range(length):
        terms[np.uintp(target + term)] += factor * terms[np.uintp(source + term)]


@inline
def _add_product(
    terms: ComplexArray,
    result: int,
    operand: int,
    degrees: int,
    form: ComplexArray,
    highest: int,
    photons: IntArray,
    starts: IntArray,
    stack: IntArray,
) -> None:
    """Adds a polynomial with so many degrees, times a linear form in variables 0 to `highest`."""
    for whole in range(degrees):
        top, degree, depth = highest, whole, 0
        source, target = operand + starts[top, degree], result + starts[top, degree + 1]
        while True:
            terms[np.uintp(target)] += form[0] * terms[np.uintp(source)]
            for below in range(top):
                row = np.uintp(below)
                part, factor = source, form[np.uintp(below + 1)]
                into = (
                    target + starts[row, np.uintp(degree + 2)] - starts[row, np.uintp(degree + 1)]
                )
                for left in range(degree, max(degree - photons[np.uintp(below + 1)], -1), -1):
                    length = starts[row, np.uintp(left + 1)] - starts[row, np.uintp(left)]
                    _add_run(terms, into, part, length, factor)
                    part += length
                    if left == 1:  # One monomial, which is the commonest case by far.
                        value = terms[np.uintp(part)]
                        for lower_variable in range(below + 1):
                            terms[np.uintp(into + lower_variable)] += (
                                value * form[np.uintp(lower_variable)]
                            )
                    elif left:
                        at = np.uintp(depth)
                        stack[at, 0], stack[at, 1] = below, left - 1
                        stack[at, 2], stack[at, 3] = part, into
                        depth += 1
                    into += length
            if not depth:
                break
            depth -= 1
            at = np.uintp(depth)
            top, degree, source, target = stack[at, 0], stack[at, 1], stack[at, 2], stack[at, 3]
