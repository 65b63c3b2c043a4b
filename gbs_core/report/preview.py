"""A study's orbits and Delta H from the Haar average, with no sampling."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from rich import box
from rich.table import Table as TextTable

from gbs_core.config.schema import OrbitConfig
from gbs_core.config.study import Study
from gbs_core.errors import InputError
from gbs_core.infer.tests.bayes import expected_delta_h
from gbs_core.io.terminal import console, say
from gbs_core.model.hypotheses import light_of
from gbs_core.model.setups import SourceSetup
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.haar_average import (
    haar_assumption_warnings,
    haar_average_resolved,
    haar_average_table,
)

# Exact tables count as ensembles this large, so that no bin is taken to be unresolved.
_AS_IF_SAMPLES = 10**18
_COLUMNS_SHOWN = 3


def preview_of(study: Study) -> dict[str, Any]:
    most = (study.config.orbits or OrbitConfig()).max_doubles
    max_doubles = None if most == "all" else most
    if not isinstance(study.setup, SourceSetup) or study.config.device.graph is not None:
        raise InputError(
            "gbs preview averages over Haar interferometers, which does not apply to a covariance "
            "matrix or a graph. Use `gbs run`."
        )
    device = study.setup.device
    lights = {hypothesis: light_of(device, hypothesis) for hypothesis in study.hypotheses}
    preview: dict[str, Any] = {
        "warnings": haar_assumption_warnings(device),
        "orbits": [],
        "bayes": [],
    }
    for name, detector in study.detectors.items():
        tables = {
            h: haar_average_table(light, detector, max_doubles) for h, light in lights.items()
        }
        for hypothesis, table in tables.items():
            preview["orbits"].append(
                {
                    "detector": name,
                    "hypothesis": hypothesis,
                    "singles": table.window.counts(0).tolist(),
                    "doubles": table.window.counts(1).tolist(),
                    "probability": table.values.tolist(),
                    "resolved": haar_average_resolved(lights[hypothesis], detector, table).tolist(),
                }
            )
        for (model, one), (alternative, other) in combinations(tables.items(), 2):
            result = expected_delta_h(_exact(one), _exact(other), events=1, drawn_from="model")
            events, coverage = result.events_for_confidence, float(one.values.sum())
            is_feasible = events is not None and coverage > 1e-200
            preview["bayes"].append(
                {
                    "detector": name,
                    "model": model,
                    "alternative": alternative,
                    "delta_h": result.delta_h,
                    "events": events,
                    "shots": math.ceil((events or 0) / coverage) if is_feasible else None,
                }
            )
    return preview


def print_preview(preview: dict[str, Any]) -> None:
    headings = [f"P({doubles} doubles)" for doubles in range(_COLUMNS_SHOWN)]
    orbits = _table("Orbit probabilities", "detector", "light", *headings, "likeliest orbit")
    for row in preview["orbits"]:
        values = np.array(row["probability"])
        masses = dict(zip(row["doubles"], values.sum(axis=0), strict=True))
        singles, doubles = np.unravel_index(values.argmax(), values.shape)
        orbits.add_row(
            row["detector"],
            row["hypothesis"],
            *(f"{masses[d]:.4g}" if d in masses else "-" for d in range(_COLUMNS_SHOWN)),
            f"({row['singles'][singles]}, {row['doubles'][doubles]}): {values.max():.4g}",
        )
    bayes = _table("Telling hypotheses apart", "detector", "light", "against", "Delta H", "shots")
    for row in preview["bayes"]:
        bayes.add_row(
            row["detector"],
            row["model"],
            row["alternative"],
            "-" if row["delta_h"] is None else f"{row['delta_h']:.4g}",
            "-" if row["shots"] is None else f"{row['shots']:,.6g}",
        )
    console().print(orbits)
    say("Orbits are (singles, doubles). --json prints them all.\n")
    if preview["bayes"]:
        console().print(bayes)
        say("Shots: the average needed for 99.9% confidence, including those in no table.")
    say("These are averages over Haar interferometers; `gbs run` predicts the device itself.")
    for warning in preview["warnings"]:
        say(f"Warning: {warning}")


def _exact(table: Table) -> Estimate:
    return Estimate(table.origin, np.stack([table.values] * 2), _AS_IF_SAMPLES)


def _table(title: str, *headings: str) -> TextTable:
    return TextTable(*headings, title=title, title_justify="left", box=box.SIMPLE_HEAD)
