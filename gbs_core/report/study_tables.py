"""The tables that describe a study."""

import json
from collections.abc import Iterable, Iterator
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from gbs_core.report import symbols, wording
from gbs_core.report.filters import simulated
from gbs_core.report.results import Results
from gbs_core.report.tables import ReportTable, words

_LONGEST_LIST = 12


def device_tables(results: Results) -> Iterator[ReportTable]:
    device = results.parameters["device"]
    kind, weights = device["interferometer"], np.atleast_2d(device.get("spectral_weights", 1.0))
    shift = device.get("displacement")
    origins = {
        "haar": f"Haar random, seed {device.get('interferometer_seed')}",
        "matrix": "a given matrix",
        "graph": "with the sources, it encodes a given graph",
        "covariance": "none: the state is a given covariance matrix",
    }
    facts = {
        "Outputs": wording.whole(device["modes"]),
        "Lit inputs": "inputs" in device and wording.whole(device["inputs"]),
        "Interferometer": origins[kind],
        "Matrix layout used": device["layout"],
        "Sources": device.get("sources"),
        "Squeezing r": "squeezing" in results.device and _range(results.device["squeezing"].values),
        "Squeezing phase, in radians": _range(device.get("squeezing_phase")),
        "Thermalization": _range(device.get("thermalization")),
        "Indistinguishability": _range(device.get("indistinguishability")),
        "Spectral modes": weights.shape[1] > 1 and wording.whole(weights.shape[1]),
        "Purity": weights.shape[1] > 1 and _range((weights**2).sum(axis=1)),
        "Displacement |⟨a⟩|": shift and _range(np.hypot(shift["real"], shift["imag"])),
        "Efficiency, on top of the matrix's loss" if kind == "matrix" else "Efficiency": _range(
            device["efficiency"]
        ),
        "Transmission scale": _range(device.get("transmission_scale")),
        "Mean photons after loss": wording.number(results.device["mean_photons"].values.sum(), 4),
    }
    caption = "All hypotheses give each source the same mean photon number."
    yield _facts("device", "The device", caption if "inputs" in device else "", facts)


def detector_tables(results: Results) -> Iterator[ReportTable]:
    rows = [words(detector=n, model=d.description) for n, d in results.summary.detectors.items()]
    caption = "Times are fractions of the measurement window, and dark counts are means per window."
    yield ReportTable("detectors", "The detectors", caption, rows)


def grouping_tables(results: Results) -> Iterator[ReportTable]:
    rows = [
        words(grouping=name, group=index, outputs=_outputs(group))
        for name in results.groupings
        for index, group in enumerate(results.parameters["statistics"][name]["outputs"])
    ]
    yield ReportTable("groupings", "The groupings", "Outputs are counted from 0.", rows)


def provenance_tables(results: Results) -> Iterator[ReportTable]:
    parameters = results.parameters
    samples = [check.samples for check in results.summary.checks if check.samples]
    exact = {
        (c.hypothesis, c.detector, c.statistic) for c in results.summary.checks if not c.samples
    }
    detectors = {test.detector for test in simulated(results.summary, results.summary.chi2)}
    facts = {
        "Seed": str(parameters["seed"]),
        "Phase-space samples per table": _whole_range(samples),
        "Exact tables, without samples": wording.whole(len(exact)) if exact else None,
        "Classical patterns per detector": _whole_range(map(results.classical_patterns, detectors)),
        "Samples pooled from other seeds": "allowed" if parameters["ensemble"]["pool"] else None,
        "Software": ", ".join(f"{name} {version}" for name, version in results.versions.items()),
    }
    yield _facts("run", "The run", "", facts)
    rows = []
    for key, record in parameters["inputs"].items():
        name = PureWindowsPath(record["file"]).name  # This class splits at both kinds of slash.
        read = words("Read as", reading=results.summary.readings.get(key, ""))
        rows.append(words(key=key, file=name) + read + words("SHA-256", sha256=record["sha256"]))
    yield ReportTable("inputs", "Input files", "", rows)


def settings_text(results: Results) -> str:
    """The resolved parameters, one line per key, with long lists cut short."""

    def abridged(value: Any) -> Any:
        if isinstance(value, dict):
            return {k: abridged(item) for k, item in value.items() if k != "files"}
        if isinstance(value, list) and len(value) > _LONGEST_LIST:
            return [*map(abridged, value[:3]), f"and {len(value) - 3:,} more"]
        return list(map(abridged, value)) if isinstance(value, list) else value

    return "\n".join(
        f"{key}: {json.dumps(abridged(value), ensure_ascii=False)}"
        for key, value in results.parameters.items()
        if key not in ("inputs", "description") and value not in (None, {})
    )


def _facts(name: str, title: str, caption: str, facts: dict[str, Any]) -> ReportTable:
    rows = [words(quantity=key, value=value) for key, value in facts.items() if value]
    return ReportTable(name, title, caption, rows)


def _range(values: Any) -> str:
    if values is None:
        return ""
    low, high = (f"{end(values):.4g}".replace("-", symbols.MINUS) for end in (np.min, np.max))
    return low if low == high else f"{low} to {high}"


def _whole_range(counts: Iterable[int]) -> str:
    ordered = sorted(set(counts))
    return " to ".join(map(wording.whole, ordered[:1] + ordered[1:][-1:]))


def _outputs(group: list[int]) -> str:
    if len(group) > 2 and group[-1] - group[0] == len(group) - 1:
        return f"{group[0]} to {group[-1]}"
    more = len(group) - _LONGEST_LIST
    return ", ".join(map(str, group[:_LONGEST_LIST])) + (f" and {more:,} more" if more > 0 else "")
