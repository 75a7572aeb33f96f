"""What all sections of the configuration share."""

import re
from pathlib import PurePath
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

_EXPONENT_FORM = re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+")


class Section(BaseModel):
    """Immutable settings. Each field's `description` is the comment that `ringodom config` prints above it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=())

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        """A path is kept as text. A bool is not taken for the number 0 or 1, as pydantic would take it."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation is not bool:
            raise ValueError("is not a switch, so it cannot be true or false")
        takes_integer = int in (annotation, *get_args(annotation))
        if takes_integer and isinstance(value, str) and _EXPONENT_FORM.fullmatch(value):
            return float(value)  # YAML 1.1 reads 2e5 as text
        return str(value) if isinstance(value, PurePath) else value
