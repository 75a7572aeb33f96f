"""The Lightning data module for every task and source."""

from collections import abc
from functools import cached_property
from pathlib import Path

import numpy as np
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from ringodom.errors import InputError, OptionError
from ringodom.pipelines.common import sensor_of

from .cache import default_folder
from .samples import Sample, Samples
from .sequence import Sequence
from .sources import SIMULATED, open_source

Names = abc.Sequence[str | int]


class ScanData(LightningDataModule):
    """A batch depends only on the seed and its number, so a resumed run goes on with the batches it would have had."""

    def __init__(
        self,
        samples: Samples,
        train: Names,
        val: Names,
        test: Names,
        root: str | None = None,
        raw_root: str | None = None,
        sensor: str | None = None,
        labels: abc.Sequence[str] = (),
        cache: str | None = None,
        refine_poses: bool = True,
        simulated_weight: float = 1.0,
        batch_size: int = 4,
        epoch_steps: int = 200,
        workers: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.samples = samples
        self.names = {"train": _names(train), "val": _names(val), "test": _names(test)}
        self.root, self.raw_root = (Path(path).expanduser() if path else None for path in (root, raw_root))
        self.labels = {
            name: Path(folder).expanduser() for name, _, folder in (entry.partition(":") for entry in labels)
        }
        self.cache = Path(cache).expanduser() if cache else default_folder()
        self.sensor, self.refine_poses, self.simulated_weight = sensor, refine_poses, simulated_weight
        self.batch_size, self.epoch_steps, self.workers, self.seed = batch_size, epoch_steps, workers, seed

    def open(self, split: str) -> list[Sequence]:
        if not self.names[split]:
            raise OptionError(f"data.{split} names no recording")
        sequences = []
        for name in self.names[split]:
            recording, simulated = open_source(name, self.root, self.raw_root, self.cache), name.startswith(SIMULATED)
            recording.labels = self.labels.get(name)
            sensor = sensor_of(recording, None if simulated else self.sensor)
            assert sensor is not None
            refine = self.refine_poses and split != "test" and not simulated
            sequences.append(Sequence(name, recording, sensor, self.cache, refine, split == "train"))
        return sequences

    @cached_property
    def training(self) -> list[Sequence]:
        if leaked := set(self.names["train"]) & set(self.names["test"]):
            raise OptionError(f"{sorted(leaked)[0]} is in both data.train and data.test")
        return self._usable(self.open("train"))

    @cached_property
    def validation(self) -> list[Sequence]:
        return self._usable(self.open("val"))

    def prepare_data(self) -> None:
        for sequence in self.training + self.validation:
            self.samples.prepare(sequence)

    def train_dataloader(self) -> DataLoader:
        assert self.trainer is not None
        done, devices = self.trainer.global_step, self.trainer.world_size * self.trainer.accumulate_grad_batches
        steps = max(min(self.epoch_steps, self.trainer.max_steps - done), 1)
        batches = _Batches(self, range(done * devices, (done + steps) * devices))
        return DataLoader(batches, batch_size=None, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader:
        return DataLoader(_Fixed(self.samples, self.validation), batch_size=1, num_workers=self.workers)

    def _usable(self, sequences: list[Sequence]) -> list[Sequence]:
        for sequence in sequences:
            if self.samples.size(sequence) < 1:
                raise InputError(f"{sequence.recording.path}: has no labelled scans, or too few scans, for this model")
        return sequences


class _Batches(Dataset):
    def __init__(self, data: ScanData, numbers: range) -> None:
        self._samples, self._sequences, self._numbers = data.samples, data.training, numbers
        self._seed, self._size = data.seed, data.batch_size
        self._beams = np.array([sequence.sensor.beams for sequence in data.training])
        self._weights = np.sqrt([data.samples.size(sequence) for sequence in data.training])
        self._weights *= [data.simulated_weight if s.name.startswith(SIMULATED) else 1 for s in data.training]

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: int) -> Sample:
        rng = np.random.default_rng([self._seed, self._numbers[index]])
        alike = self._weights * (self._beams == rng.choice(self._beams, p=self._weights / self._weights.sum()))
        chosen = rng.choice(len(alike), self._size, p=alike / alike.sum())
        drawn = self._samples.draw([self._sequences[k] for k in chosen], rng)
        return {key: np.stack([sample[key] for sample in drawn]) for key in drawn[0]}


class _Fixed(Dataset):
    def __init__(self, samples: Samples, sequences: list[Sequence]) -> None:
        self._samples, self._sequences = samples, sequences
        self._places = np.array([(k, i) for k, sequence in enumerate(sequences) for i in range(samples.size(sequence))])

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> Sample:
        place = self._places[index]
        return self._samples.fixed(self._sequences[place[0]], int(place[1])) | {"place": place.copy()}


def _names(names: Names) -> list[str]:
    """Hydra reads an unquoted 04 as the number 4."""
    listed = [names] if isinstance(names, str | int) else names
    return [f"{name:02d}" if isinstance(name, int) else str(name) for name in listed]
