"""Sweeps over what a Slurm job must ask for.

Hydra submits a sweep as one job array, whose jobs all get the same tasks and GPUs. So a sweep over the number of
devices or nodes is split into one sweep for each size.
"""

import subprocess
import sys
from datetime import datetime
from itertools import product

from hydra.core.override_parser.overrides_parser import OverridesParser

_SIZES = ("trainer.devices", "trainer.num_nodes")


def split_by_size(arguments: list[str]) -> list[list[str]]:
    """The command lines of the separate sweeps, each with its own folder. Empty if the sweep needs no splitting."""
    if "launcher=slurm" not in arguments or not {"-m", "--multirun"} & set(arguments):
        return []
    swept = {}
    for argument in arguments:
        if argument.partition("=")[0] in _SIZES:
            override = OverridesParser.create().parse_override(argument)
            if override.is_sweep_override():
                swept[override.key_or_group] = list(override.sweep_string_iterator())
    if not swept:
        return []

    given_out = [argument.removeprefix("out=").strip("'\"") for argument in arguments if argument.startswith("out=")]
    out = given_out[-1] if given_out else f"runs/sweep_{datetime.now():%Y-%m-%d_%H-%M-%S}"
    kept = [argument for argument in arguments if argument.partition("=")[0] not in (*swept, "out")]
    place = kept.index("launcher=slurm")  # Hydra's parser wants all overrides side by side
    sweeps = []
    for values in product(*swept.values()):
        size = dict(zip(swept, values, strict=True))
        folder = "_".join(f"{key.removeprefix('trainer.')}_{value}" for key, value in size.items())
        overrides = [*(f"{key}={value}" for key, value in size.items()), f"out='{out}/{folder}'"]
        sweeps.append([*kept[:place], *overrides, *kept[place:]])
    return sweeps


def run_together(sweeps: list[list[str]]) -> int:
    """Submit them all, wait for them, and return 1 if any has failed."""
    processes = [subprocess.Popen([sys.executable, "-m", "ringodom", "train", *arguments]) for arguments in sweeps]
    statuses = [process.wait() for process in processes]
    return int(any(statuses))
