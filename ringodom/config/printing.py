"""The configuration as commented YAML."""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import fields

from .section import Section
from .values import choices_of

_WIDTH = 100


def commented_yaml(section: Section) -> str:
    return "\n".join(_lines(section, indent="")).strip() + "\n"


def _lines(section: Section, indent: str) -> Iterator[str]:
    for field in fields(section):
        name = field.name
        value = getattr(section, name)
        comment = field.metadata["description"]
        if choices := choices_of(field.type):
            comment += f" Choices: {', '.join(choices)}."
        if isinstance(value, Section):
            yield ""
        yield from textwrap.wrap(comment, _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")
        if isinstance(value, Section):
            yield f"{indent}{name}:"
            yield from _lines(value, indent + "  ")
        else:
            yield f"{indent}{name}: {json.dumps(value, ensure_ascii=False)}"  # JSON values are valid YAML
