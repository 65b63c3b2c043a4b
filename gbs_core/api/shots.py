"""Simulated shots, in memory."""

import numpy as np
import xarray as xr

from gbs_core.api.inputs import checked_model, checked_seed
from gbs_core.api.prediction import warn
from gbs_core.arguments import check_choice, checked_flag, whole_number
from gbs_core.errors import InputError
from gbs_core.io.terminal import duration, progress
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import HYPOTHESES
from gbs_core.predict.shots.base import UNASKED_SECONDS
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.shots.imitations import MOMENT_MATCHED, imitation_sampler, source_hypothesis
from gbs_core.predict.streams import Stream

_MOST_BYTES = 2**33


def sample_patterns(
    device: Device | GaussianState,
    detector: Detector,
    shots: float,
    *,
    source: str = "squeezed",
    seed: int = 0,
    max_photons: int | None = None,
    force: bool = False,
) -> xr.DataArray:
    """Draw shots of a device, as `gbs sample` does.

    Parameters
    ----------
    device : Device or GaussianState
        The light, as in `orbit_probabilities`.
    detector : Detector
        The detector on every output.
    shots : int
        How many shots to draw.
    source : str
        A hypothesis (`squeezed`, `thermal`, `squashed` or `distinguishable`), whose shots are
        exact, or the imitation `moment-matched`.
    seed : int
        With the same seed, `gbs sample` writes the same shots.
    max_photons : int, optional
        Leave out the shots in which more photons arrive, and draw others in their place.
    force : bool
        Go ahead even if the estimated time is over an hour.

    Returns
    -------
    xarray.DataArray
        Clicks over `(shot, output)`. `.attrs["left_out"]` counts the shots that `max_photons`
        excluded.

    Notes
    -----
    The clicks have a small unsigned integer type, so convert them with `.astype(int)` before you
    subtract or multiply them. The cost of squeezed light grows exponentially with the number of
    photons in a shot.

    Examples
    --------
    Without loss, a two-mode source gives equal photon numbers in its arms.

    >>> from gbs_core import PNR, Device, sample_patterns
    >>> pair = Device([[1, 0], [0, 1]], squeezing=0.8, sources="two-mode")
    >>> patterns = sample_patterns(pair, PNR(), 1000, seed=1)
    >>> patterns.shape, bool((patterns[:, 0] == patterns[:, 1]).all())
    ((1000, 2), True)
    """
    model = checked_model(device, detector)
    check_choice("source", source, [*HYPOTHESES, MOMENT_MATCHED])
    count, seed = whole_number("shots", shots, 1, 10**12), checked_seed(seed)
    cap = None if max_photons is None else whole_number("max_photons", max_photons, 0)
    light, force = model.under(source_hypothesis(source)).light, checked_flag("force", force)
    if source != MOMENT_MATCHED:
        sampler, stream = sampler_of(light, detector, cap), Stream(seed, "shots", source)
    elif cap is None:
        sampler, stream = imitation_sampler(source, light, detector, seed)
    else:
        raise InputError("max_photons: a moment-matched imitation takes no cap; leave it out.")
    sampler.check(count)
    if (size := count * device.modes * sampler.dtype.itemsize) > _MOST_BYTES:
        raise InputError(
            f"shots: {count:,} shots need {size / 1e9:,.0f} GB of memory. Draw fewer, or use "
            "`gbs sample`, which writes them to a file."
        )
    seconds = count * sampler.seconds_per_shot() + sampler.seconds_to_prepare()
    if seconds > UNASKED_SECONDS and not force:
        raise InputError(
            f"shots: {count:,} shots would take about {duration(seconds)}. Pass force=True, draw "
            "fewer, set max_photons, or use `gbs sample`, which uses every core."
        )
    clicks, done, left_out = np.empty((count, device.modes), sampler.dtype), 0, 0
    with progress(f"Drawing {source} shots", count, in_library=True) as advance:
        sampler.prepare()
        for block in sampler.draw(stream, 0, count):
            clicks[done : done + len(block.clicks)] = block.clicks
            done, left_out = done + len(block.clicks), left_out + block.left_out
            advance(len(block.clicks))
    warn(remarks := sampler.remarks())
    attributes = {"source": source, "seed": seed, "left_out": left_out, "warnings": remarks}
    outputs = {"output": np.arange(device.modes)}
    return xr.DataArray(clicks, outputs, ("shot", "output"), "patterns", attributes)
