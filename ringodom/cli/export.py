"""ringodom export"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ringodom.errors import OptionError, require


def export(
    checkpoint: Annotated[Path, Argument(help="A checkpoint that training saved.")],
    out: Annotated[Path, Option(metavar="FILE.onnx", help="The model to write.")],
    trust: Annotated[
        list[str] | None,
        Option(metavar="MODULE", help="A module of your own that the checkpoint's network comes from."),
    ] = None,
) -> None:
    """Write a checkpoint as one ONNX file, and check it against PyTorch."""
    if out.suffix.lower() != ".onnx":
        raise OptionError(f"{out}: the model's name must end in .onnx")
    difference = require("ringodom.training.export", "train").export(checkpoint, out, trust or [])
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.2f} MB); it differs from PyTorch by at most {difference:.1e}")
