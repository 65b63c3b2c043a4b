"""The tables of the diagnosis."""

from collections.abc import Iterator

from gbs_core.model.hypotheses import fitted_name
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import wording
from gbs_core.report.diagnosis.misfit import carrier_in_words
from gbs_core.report.filters import by_rank, where
from gbs_core.report.results import Results
from gbs_core.report.tables import Cell, ReportTable, estimate, footnote, number, whole, words
from gbs_core.report.wording import percent, score


def ranking_table(results: Results) -> Iterator[ReportTable]:
    summary, rows = results.summary, []
    models = by_rank(summary)
    pairs = where(summary.correlations, data=EXPERIMENT, statistic="covariances")
    lines = {test.model: (test.slope, test.pearson_r) for test in pairs}
    statistic = next(
        (ranked.misfit_statistic for ranked in models if ranked.misfit_statistic), None
    )
    if not statistic:
        return
    for ranked in models:
        row = [whole("rank", ranked.rank)] if models[0].rank else []
        row += words(model=ranked.model)
        row.append(number("misfit", ranked.misfit, show=percent))
        row.append(number("misfit_from_noise", ranked.misfit_from_noise, "From noise", percent))
        if lines:
            slope, r = lines.get(ranked.model, (None, None))
            row += [number("slope", slope), number("pearson_r", r, "Pearson's r")]
        verdict = {"verdict": ranked.verdict, "checks_passed": ranked.checks_passed}
        row.append(Cell("Verdict", wording.flagged(ranked.verdict, ranked), verdict))
        rows.append([*row, number("z", ranked.z, "z", score)])
    meaning = "the total variation distance"
    if statistic not in summary.statistics:
        meaning = (
            "the rms residual divided by the rms value" if statistic in wording.MOMENTS else ""
        )
    caption = f"The misfit is {meaning or 'the relative error'} in "
    caption += f"{wording.binning_in_words(statistic)}."
    if lines:
        caption += " The slope and Pearson's r compare measured with predicted covariances."
    yield ReportTable("ranking", "How far each model is from the data", caption, rows)


def diagnosis_tables(results: Results) -> Iterator[ReportTable]:
    summary = results.summary
    rows = [
        [
            *words("Fault", kind=fault.kind),
            *words(outputs=" and ".join(map(str, fault.outputs))),
            *(number("measured", fault.measured), number("expected", fault.expected)),
            number("z", fault.z, "z", score),
        ]
        for fault in summary.faults
    ]
    caption = (
        "The values are mean clicks, except for crosstalk, where they are covariances. Expected "
        "values allow for an overall calibration error, and z allows for the scatter of the "
        "other outputs and pairs."
    )
    yield ReportTable("faults", "Likely faults", caption, rows)
    locations = {location.model: location for location in summary.misfit_locations}
    rows = [
        [
            *words(model=location.model, statistic=location.statistic),
            *words("Part", part=carrier_in_words(carrier).removeprefix("the ")),
            number("share", carrier.share, show=percent),
            Cell(
                "Stands out",
                "yes" if carrier.stands_out else "no",
                {"stands_out": carrier.stands_out},
            ),
        ]
        for location in filter(None, (locations.get(verdict.model) for verdict in by_rank(summary)))
        for carrier in location.carriers
    ]
    caption = (
        "Shares of the squared residuals that remain after all predictions are scaled by the "
        "best common factor. An output's share is that of all its pairs. A source's share is "
        "what changing that source alone would remove."
    )
    yield ReportTable("carriers", "The parts that contribute most to the misfit", caption, rows)


def nonclassicality_tables(results: Results) -> Iterator[ReportTable]:
    summary = results.summary
    free = [value.model for value in summary.fit if value.parameter == "thermalization"]
    caveat = "The model is rejected, so this is not a confidence interval."
    rows = [
        [
            *words(model=fitted_name(outcome.model)),
            estimate("|m|/n", value=outcome.coherence_ratio, stderr=outcome.coherence_ratio_stderr),
            footnote(caveat if outcome.rejected else ""),
        ]
        for outcome in summary.fit_outcomes
        if outcome.model in free
    ]
    caption = (
        "The sources' coherence |⟨aa⟩| divided by their photon number ⟨a†a⟩, each summed over "
        "their main spectral modes. It is 0 for thermal light, 1 for squashed light, and at most "
        "1 for any classical source. It assumes that the given squeezing is right, and that the "
        "model includes every imperfection that matters."
    )
    yield ReportTable("coherence-ratio", "The fitted coherence of the sources", caption, rows)
    rows = [
        [
            *words(model=bound.model),
            number("at_least", bound.at_least, "Squeezed photons, at least"),
            number("mean_photons", bound.mean_photons, "All photons"),
        ]
        for bound in summary.squeezed_photons
    ]
    caption = (
        "The light can be written as a pure squeezed state plus classical random displacements. "
        "This is a lower bound on the photons per shot in the pure state. The cost of the "
        "tensor-network sampler of Oh et al. (arXiv:2306.03709) grows with this number, not with "
        "the total. It is a property of the model, and describes the device only as far as the "
        "model fits."
    )
    if any(bound.at_least for bound in summary.squeezed_photons):
        yield ReportTable("squeezed-photons", "Squeezed photons of each model", caption, rows)
    rows = [
        [
            *words("From", statistic=witness.statistic),
            estimate(
                "Variance / shot noise",
                variance_ratio=witness.variance_ratio,
                stderr=witness.stderr,
            ),
            number("p_value", witness.p_value, "p", wording.p_value),
        ]
        for witness in summary.witnesses
    ]
    caption = (
        "The smallest variance of a weighted sum of photon counts. Classical light never gives a "
        "value below 1, whatever the loss, unless the detectors saturate. A value above 1 does "
        "not mean that the light is classical. Half of the shots choose the weights, and the "
        "other half measure the variance."
    )
    yield ReportTable("witness", "A witness that needs no calibration", caption, rows)
