"""In words: how non-classical the light is, and what each measure does not show."""

from collections.abc import Iterator

from gbs_core.infer.records import Summary, Witness
from gbs_core.infer.significance import REJECTION_LEVEL
from gbs_core.model.hypotheses import fitted_name
from gbs_core.report.filters import by_rank
from gbs_core.report.wording import (
    binning_in_words,
    model_in_words,
    number,
    percent,
    score,
    with_error,
)

_CLEAR_SIGMAS = 3.0


def nonclassicality_in_words(summary: Summary) -> Iterator[str]:
    yield from _classical_rival(summary)
    yield from _of_the_model(summary)
    if summary.witnesses:
        yield _witness(summary.witnesses)


def _classical_rival(summary: Summary) -> Iterator[str]:
    """Whether classical light does as well as the closest model."""
    is_classical = {bound.model: not bound.at_least for bound in summary.squeezed_photons}
    models = [
        verdict for verdict in by_rank(summary) if verdict.rank and verdict.model in is_classical
    ]
    rival = next((verdict for verdict in models if is_classical[verdict.model]), None)
    other = next((verdict for verdict in models if not is_classical[verdict.model]), None)
    if rival and other and rival.rank and other.rank:
        name = model_in_words(rival.model)
        sizes = f"a misfit of {percent(rival.misfit)} against {percent(other.misfit)}"
        if rival.rank <= other.rank:
            how = "about as well as" if rival.rank == other.rank else "better than"
            yield (
                f"{name.capitalize()} light is classical, and does {how} "
                f"{model_in_words(other.model)} light: {sizes}."
            )
        elif other.verdict == "consistent":
            yield "The data reject every classical model tested."
        else:
            yield f"The closest classical model tested, {name} light, does worse: {sizes}."


def _of_the_model(summary: Summary) -> Iterator[str]:
    """The fitted |m|/n, unless the hypothesis fixes it, and the squeezed photons."""
    free = {fitted_name(e.model): e for e in summary.fit if e.parameter == "thermalization"}
    bounds = {bound.model: bound for bound in summary.squeezed_photons}
    models = [verdict.model for verdict in by_rank(summary) if verdict.model in bounds]
    choice = [m for m in models if m in free] or [m for m in models if bounds[m].at_least]
    if not choice:
        return
    model, bound = choice[0], bounds[choice[0]]
    photons = f"at least {number(bound.at_least)} of {number(bound.mean_photons)} photons per shot"
    photons = f"{photons if bound.at_least else 'no photons'} are squeezed"
    outcomes = {fitted_name(outcome.model): outcome for outcome in summary.fit_outcomes}
    ratio = outcomes[model].coherence_ratio if model in free else None
    if ratio is None:
        yield f"In the {model_in_words(model)} model, {photons}."
    elif free[model].undetermined:
        yield "The data do not determine |m|/n."
        return
    else:
        error = outcomes[model].coherence_ratio_stderr or 0.0
        side = "above" if ratio > 1 else "below"
        side = side if abs(ratio - 1) > _CLEAR_SIGMAS * error else "not clearly different from"
        yield f"The fitted |m|/n is {with_error(ratio, error)}, {side} the classical limit of 1."
        if ratio <= 1 and bound.at_least:
            yield f"That is an average: in weaker sources or spectral modes, {photons}."
        else:
            yield f"In that model, {photons}."
    yield (
        "This is only as reliable as the model, and does not show that the device is hard to "
        "simulate."
    )


def witnessed(witnesses: list[Witness]) -> Witness | None:
    """The strongest, if it is significant after allowing for their number."""
    best = min(witnesses, key=lambda witness: witness.p_value, default=None)
    return best if best and best.p_value * len(witnesses) < REJECTION_LEVEL else None


def _witness(witnesses: list[Witness]) -> str:
    if best := witnessed(witnesses):
        return (
            "The counts alone show non-classical light: a weighted sum of them has "
            f"{with_error(best.variance_ratio, best.stderr)} times the variance of shot noise "
            f"(z = {score(best.z)}). Detectors that saturate could mimic this."
        )
    best = min(witnesses, key=lambda witness: witness.variance_ratio)
    return (
        "The counts alone do not show non-classical light: the smallest variance found, from "
        f"{binning_in_words(best.statistic)}, is {with_error(best.variance_ratio, best.stderr)} "
        "times shot noise. That does not make the light classical."
    )
