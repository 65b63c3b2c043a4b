"""The moments and tables of a mixture of Gaussian states, against its distribution itself."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

from gbs_core import PNR, Device, InputError
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import DetectorBank
from gbs_core.model.light import Component
from gbs_core.model.model import Model
from gbs_core.model.setups import SourceSetup, setup_of
from gbs_core.predict.prediction import Prediction
from tests.walrus import photon_probabilities

WEIGHTS, FACTORS, CUTOFF = (0.3, 0.7), (0.5, 1.2), 12
DEVICE = Device.haar(3, 2, [0.25, -0.2], efficiency=0.6, seed=2)
PAIRS = np.array([[0, 1], [0, 2], [1, 2]])


@dataclass(frozen=True, eq=False)
class Flickering(SourceSetup):
    def components(self, hypothesis):
        states = (self.with_fields(squeezing=factor * self.squeezing) for factor in FACTORS)
        return tuple(map(Component, WEIGHTS, (state.light(hypothesis) for state in states)))


@pytest.fixture(scope="module")
def model():
    setup = setup_of(DEVICE)
    mixed = Flickering(setup.fields, setup.interferometer, setup.sources)
    return Model(mixed, "squeezed", DetectorBank(PNR(), 3))


@pytest.fixture(scope="module")
def distribution(model):
    """Every pattern, and its probability by thewalrus."""
    chances = sum(
        weight * photon_probabilities(np.eye(6) + 2 * light.normal_xxpp_covariance(), CUTOFF)
        for weight, light in model.components
    )
    return np.array(list(itertools.product(range(CUTOFF), repeat=3))), chances.ravel()


def test_moments_of_a_mixture(model, distribution):
    patterns, chances = distribution
    prediction, offsets = Prediction.of(model, PAIRS), patterns - chances @ patterns
    assert prediction.means == pytest.approx(chances @ patterns, rel=1e-5)
    assert prediction.variances == pytest.approx(chances @ offsets**2, rel=1e-5)
    assert prediction.covariances == pytest.approx(chances @ offsets[:, PAIRS].prod(2), rel=1e-5)
    triple = prediction.cumulants(np.array([[0, 1, 2]]))
    assert triple.item() == pytest.approx(chances @ offsets.prod(axis=1), rel=1e-5)


def test_the_table_of_a_mixture(model, distribution):
    patterns, chances = distribution
    table = Prediction.of(model, PAIRS).table(Groups(((0, 1, 2),)), is_exact=True)
    assert table.values[:8] == pytest.approx(np.bincount(patterns.sum(axis=1), chances)[:8])


def test_a_method_for_one_gaussian_state_refuses_a_mixture(model):
    with pytest.raises(InputError, match="mixture of Gaussian states"):
        _ = model.light
