"""The command line: one module a command. Each imports its heavy libraries only when it runs."""

import sys

from ringodom.errors import reported, require

__all__ = ["main"]


def main() -> None:
    with reported():
        if sys.argv[1:2] in (["train"], ["eval"]):  # Hydra parses these itself
            command = sys.argv.pop(1)
            entry = require("ringodom.training.entry", "train")
            entry.train() if command == "train" else entry.evaluate()
        else:
            from .app import run

            run()
