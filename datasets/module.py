"""The Lightning data module for every task and source."""

from bisect import bisect_right
from collections import abc
from functools import cached_property
from itertools import product
from pathlib import Path

from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, DistributedSampler

from ringodom.errors import InputError, OptionError, RingodomError, warn
from ringodom.pipelines.common import sensor_of

from .batches import TrainingBatches, ValidationSamples
from .cache import default_folder
from .samples import Samples
from .sequence import Sequence
from .sources import SIMULATED, name_of_number, open_source

Names = abc.Sequence[str | int]


class ScanData(LightningDataModule):
    """The recordings of a run. With no `val`, the last `set_aside` of each training recording validates."""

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
        sensors: abc.Sequence[str] = (),
        set_aside: float = 0.2,
    ) -> None:
        super().__init__()
        for key, count in (("batch_size", batch_size), ("epoch_steps", epoch_steps)):
            if not isinstance(count, int) or count < 1:
                raise OptionError(f"data.{key} must be a whole number of 1 or more, not {count!r}")
        if not 0 < set_aside < 1:
            raise OptionError(f"data.set_aside must lie between 0 and 1, not {set_aside}")
        self.samples = samples
        self.root = Path(str(root)).expanduser() if root else None
        self.raw_root = Path(str(raw_root)).expanduser() if raw_root else None
        self.names = {"train": self._names(train), "val": self._names(val), "test": self._names(test)}
        self.sensor = sensor
        self.sensors = _by_recording("sensors", sensors)
        self.labels = {name: Path(folder).expanduser() for name, folder in _by_recording("labels", labels).items()}
        self.cache = Path(cache).expanduser() if cache else default_folder()
        self.refine_poses = refine_poses
        self.simulated_weight = simulated_weight
        self.batch_size = batch_size
        self.epoch_steps = epoch_steps
        self.workers = workers
        self.seed = seed
        self.set_aside = set_aside

    def open(self, split: str) -> list[Sequence]:
        if not self.names[split]:
            raise OptionError(f"data.{split} names no recording")
        self._check_settings_apply()
        return [self._open(name, split) for name in self.names[split]]

    @property
    def training(self) -> list[Sequence]:
        return self._splits[0]

    @property
    def validation(self) -> list[Sequence]:
        return self._splits[1]

    def prepare_data(self) -> None:
        for sequence in self.training + self.validation:
            self.samples.prepare(sequence)

    def batches(self, numbers: range, devices: int = 1, rank: int = 0) -> DataLoader:
        batches = TrainingBatches(
            self.samples, self.training, numbers, self.batch_size, self.seed, self.simulated_weight
        )
        if self.workers:
            self.samples.preload(self.training)
        in_order: DistributedSampler = DistributedSampler(batches, devices, rank, shuffle=False)
        return DataLoader(batches, batch_size=None, sampler=in_order, num_workers=self.workers)

    def train_dataloader(self) -> DataLoader:
        """The batches from the present step to the end of its epoch."""
        assert self.trainer is not None
        first = self.trainer.global_step
        end = (first // self.epoch_steps + 1) * self.epoch_steps
        if first < self.trainer.max_steps:
            end = min(end, self.trainer.max_steps)
        batches_a_step = self.trainer.world_size * self.trainer.accumulate_grad_batches
        numbers = range(first * batches_a_step, end * batches_a_step)
        return self.batches(numbers, self.trainer.world_size, self.trainer.global_rank)

    def val_dataloader(self) -> DataLoader:
        return DataLoader(ValidationSamples(self.samples, self.validation), batch_size=1, num_workers=self.workers)

    @cached_property
    def _splits(self) -> tuple[list[Sequence], list[Sequence]]:
        test = self._available_test_data()
        for name in set(self.names["train"]) & set(self.names["test"]):
            raise OptionError(f"{name} is in both data.train and data.test")
        training = self._usable(self.open("train"))
        for overlap in _overlaps(training, "train", test, "test"):
            raise OptionError(overlap)
        if not self.names["val"]:
            return self._set_aside(training)

        validation = self.open("val")
        for sequence in validation:
            # With no label files, ground can still be validated on the automatic labels that it trains on.
            sequence.training = self.samples.size(sequence) < 1
        for overlap in _overlaps(training, "train", validation, "val"):
            warn(f"{overlap}, so the validation error will be too low")
        for overlap in _overlaps(validation, "val", test, "test"):
            warn(f"{overlap}, so the best checkpoint is chosen on test data")
        return training, self._usable(validation)

    def _set_aside(self, sequences: list[Sequence]) -> tuple[list[Sequence], list[Sequence]]:
        """Split off each recording's end, not random scans, whose neighbours would give their answers away."""
        training = []
        validation = []
        for sequence in sequences:
            start = self._start_of_end(sequence)
            if start > 0 and self.samples.size(sequence.part(0, start)) >= 1:
                training.append(sequence.part(0, start))
                validation.append(sequence.part(start, len(sequence)))
            else:
                training.append(sequence)
        if not validation:
            raise InputError(f"{sequences[0].recording.path}: has too few scans to set some aside; give data.val")
        return training, validation

    def _start_of_end(self, sequence: Sequence) -> int:
        """The last scan from which on the sequence has its share of samples. Only some scans may have labels."""
        wanted = max(round(self.set_aside * self.samples.size(sequence)), 1)

        def lacking(start: int) -> int:
            return wanted - self.samples.size(sequence.part(start, len(sequence)))

        return bisect_right(range(len(sequence)), 0, key=lacking) - 1

    def _open(self, name: str, split: str) -> Sequence:
        recording = open_source(name, self.root, self.raw_root, self.cache)
        recording.labels = self.labels.get(name)
        simulated = name.startswith(SIMULATED)
        sensor = sensor_of(recording, None if simulated else self.sensors.get(name, self.sensor))
        assert sensor is not None
        refine = self.refine_poses and split != "test" and not simulated
        return Sequence(name, recording, sensor, self.cache, refine, split == "train")

    def _available_test_data(self) -> list[Sequence]:
        """Training does not need the test data to be there, and does not simulate it."""
        found = []
        for name in self.names["test"]:
            try:
                found += [] if name.startswith(SIMULATED) else [self._open(name, "test")]
            except RingodomError:
                continue
        return found

    def _usable(self, sequences: list[Sequence]) -> list[Sequence]:
        for sequence in sequences:
            if self.samples.size(sequence) < 1:
                raise InputError(f"{sequence.recording.path}: has no labelled scans, or too few scans, for this model")
        return sequences

    def _check_settings_apply(self) -> None:
        names = {name for split in self.names.values() for name in split}
        if all(name.startswith(SIMULATED) for name in names):
            for key in ("root", "raw_root", "sensor"):
                if getattr(self, key):
                    raise OptionError(
                        f"data.{key} is set, but every recording is simulated; add data=kitti or data=recordings"
                    )
        for key in ("labels", "sensors"):
            for name in sorted(getattr(self, key).keys() - names):
                warn(f"data.{key} names {name}, which is not in data.train, data.val or data.test")

    def _names(self, names: Names | None) -> list[str]:
        listed = [names] if isinstance(names, str | int) else names or []
        return [name_of_number(n, self.root, self.raw_root) if isinstance(n, int) else str(n) for n in listed]


def _by_recording(key: str, entries: abc.Sequence[str]) -> dict[str, str]:
    values = {}
    for entry in [entries] if isinstance(entries, str) else entries:
        name, _, value = str(entry).partition(":")
        if not value or not isinstance(entry, str):
            raise OptionError(f"data.{key} takes entries of the form 'NAME:VALUE', in quotes, not {entry!r}")
        values[name] = value
    return values


def _overlaps(first: list[Sequence], first_split: str, second: list[Sequence], second_split: str) -> abc.Iterator[str]:
    for one, other in product(first, second):
        if shared := len(one.fingerprints & other.fingerprints):
            yield f"{shared} scans are in both data.{first_split} ({one.name}) and data.{second_split} ({other.name})"
