"""Each kind of network learns. These tests fail when a loss is multiplied by zero."""

import pytest
import torch
from hydra import compose, initialize_config_module
from hydra.utils import instantiate

from ringodom.training.checkpoint import load_checkpoint


@pytest.mark.parametrize(
    ("kind", "steps"),
    [("motion", 8), ("regression", 12), ("normalised", 40), ("classifier", 8), ("ground", 6), ("thesis_ground", 40)],
)
def test_training_lowers_the_loss_on_other_batches(train, split, small, tmp_path, kind, steps):
    options = [*small[kind], "model.optimizer.weight_decay=0", "model.cosine=false", "trainer.limit_val_batches=0"]
    with initialize_config_module("ringodom.conf", version_base="1.3"):
        other = compose("train", [*split, *options, "seed=1"])
    task = instantiate(other.model)
    batches = list(instantiate(other.data).batches(range(2)))

    def loss_after(steps):
        """In training mode, where the running statistics of batch normalisation, which need no loss, play no part."""
        assert train(tmp_path / str(steps), *options, steps=steps).status == 0
        task.network = load_checkpoint(tmp_path / f"{steps}/checkpoints/last.ckpt").network.train()
        torch.manual_seed(0)
        with torch.no_grad():
            return sum(sum(task.loss(batch).values()).item() for batch in batches) / len(batches)

    before, after = loss_after(0), loss_after(steps)
    assert after < before - 0.1
