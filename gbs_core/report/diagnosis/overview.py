"""What the report's first screen and the terminal say of measured data, below the headline."""

from gbs_core.infer.records import ModelVerdict, Summary
from gbs_core.report.diagnosis.fitted_device import FittedDevice
from gbs_core.report.diagnosis.misfit import fault_findings, location_in_words, subset_findings
from gbs_core.report.diagnosis.nonclassicality import nonclassicality_in_words
from gbs_core.report.filters import by_rank
from gbs_core.report.imitations.verdict import imitation_findings
from gbs_core.report.wording import Finding


def overview(summary: Summary) -> list[Finding]:
    if device := FittedDevice.of(summary):
        remains = f"{device.remainder()} {_location(summary, device.leaders)}".strip()
        misfit = [
            Finding("What the device appears to be.", device.description()),
            Finding("What the fit explains.", device.explanation()),
            Finding("What remains.", remains),
        ]
    else:
        misfit = [Finding("Where the misfit lies.", _location(summary, by_rank(summary)))]
    light = Finding("Non-classicality.", " ".join(nonclassicality_in_words(summary)))
    findings = (
        *fault_findings(summary),
        *misfit,
        *imitation_findings(summary),
        light,
        *subset_findings(summary.pair_subset),
    )
    return [finding for finding in findings if finding.text]


def _location(summary: Summary, models: list[ModelVerdict]) -> str:
    """Where the first model's misfit lies, in words.

    It is empty if a fault is named, which says more than the shares that it causes.
    """
    first = [verdict.model for verdict in models[:1] if not summary.faults]
    return " ".join(location_in_words(e) for e in summary.misfit_locations if e.model in first)
