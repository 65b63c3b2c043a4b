import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from gbs_core.infer.significance import LOWEST_Z, weighted_chi_square_z
from gbs_core.infer.tests.cell_misfit import misfit_z


@pytest.mark.parametrize("degrees", [1, 2, 10, 500])
@pytest.mark.parametrize("p", [0.99, 0.5, 0.05, 1e-3, 1e-30])
def test_equal_weights_give_the_chi_square_distribution(degrees, p):
    z = weighted_chi_square_z(3 * stats.chi2.isf(p, degrees), np.full(degrees, 3.0))
    assert z == pytest.approx(stats.norm.isf(p), abs=0.07)


@pytest.mark.parametrize("value", [3.0, 7.0, 25.0, 60.0])
def test_unequal_weights_match_the_convolution(value):
    def density(x):
        return 2 * stats.norm.pdf(x) * stats.chi2.sf((value - 5 * x**2) / 0.1, 20)

    p = integrate.quad(density, 0, 10, points=[np.sqrt(value / 5)])[0]
    z = weighted_chi_square_z(value, np.array([5.0] + [0.1] * 20))
    assert z == pytest.approx(stats.norm.isf(p), abs=0.1)


def test_z_rises_steadily_through_the_mean():
    values = 10 + np.linspace(-0.01, 0.01, 201)
    scores = [weighted_chi_square_z(value, np.ones(10)) for value in values]
    assert np.all(np.diff(scores) > 0)
    assert scores == pytest.approx(stats.norm.ppf(stats.chi2.cdf(values, 10)), abs=1e-3)


def test_z_is_right_where_p_underflows():
    z = weighted_chi_square_z(1e7, np.ones(30))
    log_p = mpmath.log(mpmath.gammainc(15, 5e6, regularized=True))
    assert stats.norm.logsf(z) == pytest.approx(float(log_p), abs=0.5)


def test_a_perfect_fit_has_a_finite_z():
    assert weighted_chi_square_z(0.0, np.ones(5)) == LOWEST_Z


@pytest.mark.parametrize("rank", [1, 10, 100])
def test_correlated_errors_are_calibrated_with_more_cells_than_batches(rank):
    generator = np.random.default_rng(rank)
    cells, truth = 100, np.full(100, 0.01)
    modes = generator.standard_normal((rank, cells)) * 5e-4 / np.sqrt(rank)
    scores = [
        misfit_z(
            generator.multinomial(10**8, truth).astype(float),
            truth + generator.standard_normal((32, rank)) @ modes,
            np.zeros(cells),
        )
        for _ in range(500)
    ]
    assert 0.02 <= np.mean(np.array(scores) > stats.norm.isf(0.05)) <= 0.09
