"""What each kind of network is shown."""

from abc import ABC, abstractmethod

import numpy as np

from .sequence import Sequence

Sample = dict[str, np.ndarray]


class Samples(ABC):
    """Draws training batches from sequences, and lists the fixed samples of validation."""

    def prepare(self, sequence: Sequence) -> None:  # noqa: B027
        """Do the slow work once, before training and on one process."""

    def preload(self, sequences: list[Sequence]) -> None:  # noqa: B027
        """Fill what is kept in memory. Loader workers are forked for each epoch, and would each fill it again."""

    def size(self, sequence: Sequence) -> int:
        """How many validation samples the sequence has."""
        return len(sequence) - 1

    def weight(self, sequence: Sequence) -> float:
        """How often training draws from the sequence, against the others. The root keeps short ones in view."""
        return self.size(sequence) ** 0.5

    @abstractmethod
    def draw(self, sequences: list[Sequence], rng: np.random.Generator) -> list[Sample]:
        """One random sample from each of the sequences, whose sensors have equally many beams."""

    @abstractmethod
    def fixed(self, sequence: Sequence, index: int) -> Sample: ...
