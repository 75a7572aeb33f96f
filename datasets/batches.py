"""The PyTorch data sets of training and of validation."""

import numpy as np
from torch.utils.data import Dataset

from .samples import Sample, Samples
from .sequence import Sequence
from .sources import SIMULATED


class TrainingBatches(Dataset):
    """Whole batches. Each depends only on the seed and its number, so a resumed run gets those it would have had."""

    def __init__(
        self, samples: Samples, sequences: list[Sequence], numbers: range, size: int, seed: int, simulated_weight: float
    ) -> None:
        self._samples = samples
        self._sequences = sequences
        self._numbers = numbers
        self._size = size
        self._seed = seed
        self._beams = np.array([sequence.sensor.beams for sequence in sequences])
        self._weights = np.array([samples.weight(sequence) for sequence in sequences])
        self._weights *= [simulated_weight if sequence.name.startswith(SIMULATED) else 1 for sequence in sequences]

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: int) -> Sample:
        rng = np.random.default_rng([self._seed, self._numbers[index]])
        beams = rng.choice(self._beams, p=self._weights / self._weights.sum())  # one batch has one number of rings
        weights = self._weights * (self._beams == beams)
        chosen = rng.choice(len(weights), self._size, p=weights / weights.sum())
        drawn = self._samples.draw([self._sequences[k] for k in chosen], rng)
        batch = {key: np.stack([sample[key] for sample in drawn]) for key in drawn[0]}
        return batch | {"seed": np.array(rng.integers(2**62))}  # for what the network and the loss draw


class ValidationSamples(Dataset):
    """Every fixed sample of the sequences. `place` holds its sequence's number and its own."""

    def __init__(self, samples: Samples, sequences: list[Sequence]) -> None:
        self._samples = samples
        self._sequences = sequences
        self._places = [(k, i) for k, sequence in enumerate(sequences) for i in range(samples.size(sequence))]

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> Sample:
        sequence, sample = self._places[index]
        return self._samples.fixed(self._sequences[sequence], sample) | {"place": np.array([sequence, sample])}
