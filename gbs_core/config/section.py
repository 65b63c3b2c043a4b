"""What every section of a study file shares."""

import difflib
from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator


class UnknownKeyError(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        close = difflib.get_close_matches(key, known, 1)
        self.key, self.known = key, known
        super().__init__(f"Did you mean {close[0]}?" if close else f"Use {', '.join(known)}.")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"give keys and values; the keys are {', '.join(cls.model_fields)}")
        for key in given:
            if key not in cls.model_fields:
                raise UnknownKeyError(str(key), list(cls.model_fields))
        return {key: value for key, value in given.items() if value is not None}


def _switch(value: Any) -> Any:
    """Lets `true` stand for a section's defaults, and `false` for its absence."""
    return {} if value is True else None if value is False else value


Switch = BeforeValidator(_switch)
