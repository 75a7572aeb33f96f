"""The command line: one module a command. Each imports its heavy libraries only when it runs."""

import os
import sys

from ringodom.errors import reported, require

__all__ = ["main"]
_HYDRA_COMMAND = "RINGODOM_HYDRA_COMMAND"  # Lightning starts its other processes with the arguments that Hydra saw


def main() -> None:
    with reported():
        if sys.argv[1:2] in (["train"], ["eval"]):  # Hydra parses the rest itself
            os.environ[_HYDRA_COMMAND] = sys.argv.pop(1)
        elif "LOCAL_RANK" not in os.environ:
            os.environ.pop(_HYDRA_COMMAND, None)
        if command := os.environ.get(_HYDRA_COMMAND):
            entry = require("ringodom.training.entry", "train")
            entry.train() if command == "train" else entry.evaluate()
        else:
            from .app import run

            run()
