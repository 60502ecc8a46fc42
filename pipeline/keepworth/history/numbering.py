"""From customer ids to their row numbers. A lookup by hash is several times quicker than a join on text."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import polars as pl
from numpy.typing import NDArray

from keepworth.records import Ints


@dataclass(frozen=True)
class Numbering:
    seed: int  # under which no two of the ids share a hash
    hashes: NDArray[np.uint64]  # rising, and closed by one that nothing exceeds
    numbers: Ints
    shift: int
    first: Ints  # by a hash's top bits, the first place that it can have

    @classmethod
    def of(cls, ids: pl.Series) -> "Numbering":
        """`ids` are distinct."""
        seed = next(seed for seed in count() if ids.hash(seed).n_unique() == len(ids))
        hashes, bits = ids.hash(seed).to_numpy(), len(ids).bit_length() + 1
        order, shift = np.argsort(hashes), 64 - bits
        sizes = np.bincount((hashes >> shift).astype(np.int64), minlength=1 << bits)
        closed = np.append(hashes[order], np.uint64(2**64 - 1))
        return cls(seed, closed, np.append(order, -1), shift, np.cumsum(sizes) - sizes)

    def find(self, ids: pl.Series) -> Ints:
        """-1 for a stranger, unless all 64 bits of their hash are a customer's."""
        wanted = ids.hash(self.seed).to_numpy()
        place = self.first.take((wanted >> self.shift).view(np.int64))
        behind = np.flatnonzero(self.hashes.take(place) < wanted)
        while len(behind):
            place[behind] += 1
            behind = behind[self.hashes[place[behind]] < wanted[behind]]
        return np.where(self.hashes.take(place) == wanted, self.numbers.take(place), -1)
