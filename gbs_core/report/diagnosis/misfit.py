"""In words: which model is closest, which faults show, and where the misfit lies."""

from collections.abc import Iterator

from gbs_core.data.pairs import subset_in_words
from gbs_core.infer.records import Contribution, Drift, Fault, LocatedMisfit, PairSubset, Summary
from gbs_core.io.wording import first_few
from gbs_core.iterables import grouped
from gbs_core.report.filters import by_rank
from gbs_core.report.wording import (
    Finding,
    binning_in_words,
    listing,
    model_in_words,
    number,
    percent,
    score,
)

_ONE_OUTPUT = {
    "dead": "looks dead",
    "weak": "counts too little, as a lossy channel would",
    "noisy": "looks noisy, with extra clicks that are unrelated to the light",
    "bright": "counts too much, because of either extra light or noise",
}
_MOST_FAULTS = 4
_NOTABLE_SHARE = 0.2
_SUGGESTIVE_SHARE = 0.5


def closest_in_words(summary: Summary) -> str:
    """Opens the headline. Empty if some model fits, since no misfit is then left to size."""
    models = [verdict for verdict in by_rank(summary) if verdict.misfit is not None]
    if not models or any(verdict.verdict == "consistent" for verdict in models):
        return ""
    leaders = [verdict for verdict in models if verdict.rank == models[0].rank]
    misfits = sorted(leader.misfit or 0.0 for leader in leaders)
    size = " to ".join(dict.fromkeys(map(percent, (misfits[0], misfits[-1]))))
    size = f"a misfit of {size} in {binning_in_words(models[0].misfit_statistic)}"
    if len(models) == 1:
        return f"{models[0].model.capitalize()} light has {size}."
    if models[0].rank is None:
        return f"No model is clearly the closest: each has {size}."
    names = listing([model_in_words(leader.model) for leader in leaders]).capitalize()
    return f"{names} light {'comes' if len(leaders) == 1 else 'come'} closest, with {size}."


def fault_findings(summary: Summary) -> Iterator[Finding]:
    for same in grouped(summary.faults, lambda fault: fault.kind):
        sentences = [fault_in_words(fault) for fault in same[:_MOST_FAULTS]]
        if more := same[_MOST_FAULTS:]:
            names = ["-".join(map(str, fault.outputs)) for fault in more]
            sentences.append(f"The same holds for {first_few(names)}.")
        yield Finding("Likely fault.", " ".join(sentences))
    if summary.drift and summary.drift.is_found:
        yield Finding("Drift.", drift_in_words(summary.drift))


def subset_findings(subset: PairSubset | None) -> Iterator[Finding]:
    if subset and subset.paired:
        yield Finding(
            "Only a subset of pairs.",
            "Means cover every output, but pairs and triples were taken only among "
            f"{subset_in_words(len(subset.paired), subset.outputs)}. The tests and any fit "
            "cannot see wrong correlations that involve another output, nor can the diagnosis name "
            "crosstalk or a swap there. Another seed draws other outputs.",
        )


def fault_in_words(fault: Fault) -> str:
    outputs = listing([str(output) for output in fault.outputs])
    if fault.kind == "swapped":
        return f"Outputs {outputs} look swapped: each matches the other's predictions."
    figures = f"{number(fault.measured)}, where {number(fault.expected)} is expected"
    if fault.kind == "crosstalk":
        return (
            f"Outputs {outputs} look like crosstalk of about {percent(fault.copied_share)}: "
            f"their covariance is {figures}."
        )
    return f"Output {outputs} {_ONE_OUTPUT[fault.kind]}: its mean clicks are {figures}."


def drift_in_words(drift: Drift) -> str:
    blocks, size = f"{len(drift.block_shots)} blocks of consecutive shots", percent(drift.size)
    if not drift.is_found:
        return f"No drift is detected between {blocks}."
    change = f"the total clicks change by {size}"
    if drift.quantity == "rates":
        outputs = first_few([str(output) for output in drift.outputs])
        change = f"the rate of output {outputs} changes by {size}"
        if len(drift.outputs) > 1:
            change = f"the rates of outputs {outputs} change by up to {size}"
    elif drift.quantity == "covariances":
        change = f"the covariances change by {size} while the rates do not, as when phases wander"
    return (
        f"Between {blocks}, {change} (z = {score(drift.z)}). No model of a stable device can fit "
        "that."
    )


def location_in_words(location: LocatedMisfit) -> str:
    moments = f"{binning_in_words(location.statistic)} for {model_in_words(location.model)} light"
    whole = f"the squared misfit in {moments}"
    sentences = []
    if location.factor_share >= _NOTABLE_SHARE:
        sentences.append(
            f"Multiplying all predictions by {number(location.factor)} would remove "
            f"{percent(location.factor_share)} of {whole}."
        )
        whole = "the rest"
    if named := [carrier for carrier in location.carriers if carrier.stands_out]:
        shares = [
            f"{carrier_in_words(carrier)} carries {percent(carrier.share)}" for carrier in named[:3]
        ]
        sentences.append(f"Of {whole}, {listing(shares)}.")
    else:
        largest = max(location.carriers, key=lambda carrier: carrier.share)
        name, share = carrier_in_words(largest), f"{percent(largest.share)} of {whole}"
        text = f"No part of the device stands out: {name} contributes most, with {share}."
        if largest.share >= _SUGGESTIVE_SHARE:
            text = f"No cause is established, though {name} contributes {share}."
        sentences.append(text)
    return " ".join(sentences)


def carrier_in_words(carrier: Contribution) -> str:
    members = "-".join(map(str, carrier.members))
    part = f"{carrier.kind} {members}"
    return f"the {carrier.cause} of {part}" if carrier.cause else part
