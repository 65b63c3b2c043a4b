"""Steps that the workflow spreads over its tasks, each as one call."""

from gbs_core.data.moments import MeasuredMoments
from gbs_core.infer.tests.moments import compare_batches
from gbs_core.predict.phase_space.simulate import accumulate, table_from_sums
from gbs_core.predict.shots.exact import ExactSampler
from gbs_core.predict.streams import Stream


def sum_samples(sampler, specs, stream, start, stop):
    """For each table, the controlled (batches, *window) sums over samples `start` to `stop`."""
    return [table_from_sums(sums) for sums in accumulate(sampler, specs, stream, start, stop)]


def exact_shots(light, detector, shots, seed=0):
    """Shots by outputs. More shots of the same seed start with the same ones."""
    sampler = ExactSampler(light, detector)
    sampler.check(shots)
    return sampler.gather(Stream(seed, "shots", "squeezed"), 0, shots).clicks


def compare_moments(exact, sums, triples):
    """The test of each kind of moment, from the `moment_sums` of all shots."""
    return compare_batches(exact, MeasuredMoments.of_sums(sums, triples))
