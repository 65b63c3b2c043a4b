"""Tables that are cheap enough to compute at every step of a fit: exact, or nearly so."""

import itertools

import numpy as np
from scipy import linalg

from gbs_core.arrays import FloatArray
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import PNR, Detector, DetectorBank
from gbs_core.model.generating_function import log_generating_function
from gbs_core.model.light import Light
from gbs_core.model.tables import Table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.photon_counts import PhotonCounts

_MOST_ON_OFF_OUTPUTS = 10
_MOST_OUTPUTS = 32
_MOST_SECONDS = 0.05
# Beyond these a table has little fine shape, and `_clicks_given_photons` is slow.
_MOST_APPROXIMATE_OUTPUTS = 16
_MOST_MEAN_PHOTONS = 20.0


def is_quick(light: Light, detector: Detector, groups: Groups) -> bool:
    if _is_few_on_off(light, detector):
        return True
    if light.modes > _MOST_OUTPUTS:
        return False
    is_large = light.modes > _MOST_APPROXIMATE_OUTPUTS or light.mean_photons > _MOST_MEAN_PHOTONS
    if is_large and not detector.counts_photons:
        return False
    counter = PhotonCounts.of(
        Ensemble(light), detector if detector.counts_photons else PNR(), groups
    )
    return counter is not None and counter.fits and counter.seconds < _MOST_SECONDS


def approximate_table(light: Light, detector: Detector, groups: Groups) -> Table:
    """Exact where that is quick. Otherwise it shows only how a change of the light moves it."""
    if detector.counts_photons or _is_few_on_off(light, detector):
        return exact_table(light, detector, groups)
    photons = exact_table(light, PNR(), groups)
    values, means = photons.values, light.output_photons()
    most = max(np.add(photons.origin, values.shape)) - 1
    responses = DetectorBank(detector, light.modes).responses(int(most))
    responses = np.broadcast_to(responses, (light.modes, *responses.shape[1:]))
    for axis, group in enumerate(map(list, groups.outputs)):
        response = _clicks_given_photons(responses[group], means[group])
        values = np.tensordot(values, response[:, photons.window.counts(axis)], axes=(0, 1))
    return Table((0,) * values.ndim, values)


def exact_table(light: Light, detector: Detector, groups: Groups) -> Table:
    """The exact table of grouped counts, for photon counters or a few on-off detectors."""
    if detector.counts_photons:
        estimate = PhotonCounts(Ensemble(light), detector, groups).estimate()
        return Table(estimate.origin, estimate.batches[0])
    # From the chance that each set of outputs stays dark, by inclusion and exclusion.
    is_dark = np.array(list(itertools.product([1.0, 0.0], repeat=light.modes)))
    logs = log_generating_function(light, np.arange(light.modes)[None], is_dark)[0]
    chances = np.exp(logs - is_dark @ DetectorBank(detector, light.modes).dark_counts)
    chances = chances.reshape((2,) * light.modes)
    for axis in range(light.modes):
        chances = np.diff(chances, axis=axis, prepend=0.0)
    table = np.zeros([len(group) + 1 for group in groups.outputs])
    np.add.at(table, tuple(groups.values((1 - is_dark).astype(np.uint8)).T), chances.ravel())
    return Table((0,) * table.ndim, table)


def _is_few_on_off(light: Light, detector: Detector) -> bool:
    is_on_off = detector.max_clicks == 1 and detector.closed_form is not None
    return is_on_off and light.modes <= _MOST_ON_OFF_OUTPUTS


def _clicks_given_photons(responses: FloatArray, means: FloatArray) -> FloatArray:
    """(clicks, photons) of a group, if its photons spread as over independent thermal outputs."""
    size, ratios = responses.shape[2], np.maximum(means / (1 + means), 1e-100)
    weights = (ratios / ratios.max())[:, None] ** np.arange(size)
    joint = np.eye(1, size)
    for response, weight in zip(responses, weights, strict=True):
        # A convolution by products of matrices, since an FFT would lose the small entries.
        more = np.zeros((len(joint) + len(response) - 1, size))
        for clicks, row in enumerate(response * weight):
            more[clicks : clicks + len(joint)] += joint @ np.triu(linalg.toeplitz(row))
        joint = more[: np.flatnonzero(more.max(axis=1) > 1e-12).max() + 1]
    return np.asarray(joint / joint.sum(axis=0))
