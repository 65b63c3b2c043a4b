"""The records of summary.json as pandas tables."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gbs_core.infer.records import Contribution, FittedValue, LocatedMisfit, Record

_PER_ENTRY = ("value", "stderr", "given", "at_bound", "undetermined")


def frame(kind: type[Record], records: Iterable[Record]) -> pd.DataFrame:
    """It has its columns even without rows. A missing number is NaN."""
    fields = kind.model_fields
    table = pd.DataFrame([record.model_dump() for record in records], columns=list(fields))
    types = {float | None: "float64", int | None: "Int64"}
    return table.astype(
        {k: t for k, f in fields.items() for a, t in types.items() if f.annotation == a}
    )


def fitted_frame(values: Sequence[FittedValue]) -> pd.DataFrame:
    """A row for each number. `entry` is its source or output, if the parameter has several."""
    rows = []
    for fitted in values:
        columns = np.broadcast_arrays(*(np.atleast_1d(getattr(fitted, k)) for k in _PER_ENTRY))
        for entry, row in enumerate(zip(*columns, strict=True)):
            place = entry if isinstance(fitted.value, list) else None
            rows.append((fitted.model, fitted.parameter, place, *row))
    table = pd.DataFrame(rows, columns=["model", "parameter", "entry", *_PER_ENTRY])
    return table.astype({"entry": "Int64"})


def misfit_frame(locations: Sequence[LocatedMisfit]) -> pd.DataFrame:
    """A row for each output, pair or source that is named in the misfit of a model."""
    rows = []
    for location in locations:
        for contribution in location.carriers:
            names = {"model": location.model, "statistic": location.statistic}
            rows.append(names | contribution.model_dump())
    return pd.DataFrame(rows, columns=["model", "statistic", *Contribution.model_fields])
