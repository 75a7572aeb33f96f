import pytest
from helpers import cli


@pytest.fixture(scope="session")
def split(kitti):
    return ["data=kitti", f"data.root={kitti}", "data.train=['01']", "data.val=['00']", "data.test=['04']"]


@pytest.fixture(scope="session")
def train(split):
    """`ringodom train` in this process, for two steps on the simulated sequences unless the overrides say otherwise."""

    def run(out, *overrides, steps=2):
        length = [] if steps is None else [f"trainer.max_steps={steps}"]
        return cli("train", *split, "data.batch_size=2", "logger=none", "threads=1", f"out={out}", *length, *overrides)

    return run


@pytest.fixture(scope="session")
def small():
    """For each kind of network, the overrides of one that is quick to train."""
    return {
        "motion": ["model=motion", "model.network.width=4", "model.network.columns=96", "model.network.steps=3"],
        "regression": ["model=regression", "model.network.previous=1", "model.network.columns=48"],
        "normalised": ["model=normalised_regression", "model.network.columns=48"],
        "classifier": ["model=classifier", "model.network.width=2", "model.sampled_yaws=6"],
        "ground": ["model=ground"],
        "thesis_ground": ["model=l04_conv_dec"],
    }
