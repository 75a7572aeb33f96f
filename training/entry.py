"""The Hydra entry points behind train.py, eval.py, `ringodom train` and `ringodom eval`."""

from collections.abc import Callable
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue

from ringodom.errors import OptionError, first_line, reported


@hydra.main(version_base="1.3", config_path="pkg://ringodom.conf", config_name="train")
def train(config: DictConfig) -> float:
    from .fit import fit

    return _run(fit, config)


@hydra.main(version_base="1.3", config_path="pkg://ringodom.conf", config_name="eval")
def evaluate(config: DictConfig) -> None:
    from .evaluate import evaluate

    _run(evaluate, config)


def _run(job: Callable[[DictConfig], Any], config: DictConfig) -> Any:
    config.out = HydraConfig.get().runtime.output_dir
    with reported():
        try:
            return job(config)
        except MissingMandatoryValue as error:
            raise OptionError(f"{error.full_key}= is required") from error
        except InstantiationException as error:
            raise OptionError(first_line(error.__cause__ or error)) from error
