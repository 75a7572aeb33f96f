"""What all sections of the configuration share."""

from pathlib import PurePath
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Section(BaseModel):
    """Immutable settings. Each field's `description` is the comment that `ringodom config` prints above it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=())

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        """A path is kept as text. A bool is not taken for the number 0 or 1, as pydantic would take it."""
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("is not a switch, so it cannot be true or false")
        return str(value) if isinstance(value, PurePath) else value
