"""The Hydra entry points behind train.py, eval.py, `ringodom train` and `ringodom eval`."""

import re
import sys
from collections.abc import Callable
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from omegaconf import DictConfig, ListConfig
from omegaconf.errors import MissingMandatoryValue

from ringodom.errors import OptionError, first_line, reported

from .sweeps import run_together, split_by_size


def train() -> None:
    _take_trust_flags()
    if sweeps := split_by_size(sys.argv[1:]):
        sys.exit(run_together(sweeps))
    _train()


def evaluate() -> None:
    _take_trust_flags()
    _evaluate()


@hydra.main(version_base="1.3", config_path="pkg://ringodom.conf", config_name="train")
def _train(config: DictConfig) -> float:
    from .fit import fit

    return _run(lambda: fit(config, _given_keys()), config)


@hydra.main(version_base="1.3", config_path="pkg://ringodom.conf", config_name="eval")
def _evaluate(config: DictConfig) -> None:
    from .evaluate import evaluate

    _run(lambda: evaluate(config, _given_keys()), config)


def _run(job: Callable[[], Any], config: DictConfig) -> Any:
    from .checkpoint import search_working_folder

    config.out = HydraConfig.get().runtime.output_dir
    search_working_folder()
    with reported():
        try:
            _quote_typed_numbers(config)
            return job()
        except MissingMandatoryValue as error:
            raise OptionError(f"{error.full_key}= is required") from error
        except InstantiationException as error:
            cause = error.__cause__ or error
            raise OptionError(first_line(cause)) from error


def _given_keys() -> set[str]:
    return {override.partition("=")[0].lstrip("+~") for override in HydraConfig.get().overrides.task}


def _quote_typed_numbers(config: DictConfig) -> None:
    """On the command line, unlike in YAML, a name with a leading zero stays text. So a number there is a sequence."""
    for split in ("train", "val", "test"):
        if f"data.{split}" in _given_keys() and config.data.get(split) is not None:
            names = config.data[split] if isinstance(config.data[split], ListConfig) else [config.data[split]]
            config.data[split] = [f"{name:02d}" if isinstance(name, int) else name for name in names]


def _take_trust_flags() -> None:
    """`--trust MODULE`, as `ringodom export` takes it, becomes the setting `trust`."""
    kept = []
    modules = []
    words = iter(sys.argv[1:])
    for word in words:
        if word == "--trust" or word.startswith("--trust="):
            modules.append(word.partition("=")[2] or next(words, ""))
        else:
            kept.append(word)
    if not all(re.fullmatch(r"\w+(\.\w+)*", module) for module in modules):
        sys.exit("error: --trust takes the name of a Python module, such as mynet")
    if modules:
        # Hydra's parser wants all overrides side by side.
        place = next((k for k, word in enumerate(kept) if "=" in word and not word.startswith("-")), len(kept))
        sys.argv[1:] = [*kept[:place], f"trust=[{','.join(modules)}]", *kept[place:]]
