"""The strength that a program must pass, from those of programs in shuffled data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cocadask.solvers.programs.sizes import EXPONENT

# The bulk of the correlations may raise the level this much at most. More is a real factor.
_MOST_INFLATION = 2
# Among very many samples the faintest pattern is beyond chance. At this strength 3 features
# correlate by 0.05, and 300 by 0.01.
_LEAST_LEVEL = 0.05
# Features that correlate by less than this must do so this many times more than any two do.
_FAINT, _ABOVE_BULK = 0.05, 3


@dataclass(frozen=True)
class Noise:
    strength: float  # That the first program must pass.
    background: float  # The median magnitude of shuffled correlations.
    n_samples: int

    @classmethod
    def of(cls, strengths: Sequence[float], backgrounds: Sequence[float], n_samples: int) -> Self:
        """The margin is 1.1 over nine shuffles, and 1.3 over one, whose best is likely weaker."""
        margin = 1.075 + 0.225 / len(strengths)
        return cls(margin * max(strengths), float(np.mean(backgrounds)), n_samples)

    def level(self, n_earlier: int, background: float) -> float:
        """The level after some programs, in data whose correlations then have this median size.

        Each score that is regressed out leaves fewer samples' worth of data. Replicates, samples of
        unequal quality and batch removal do so too, which shuffles cannot show. But they widen all
        correlations alike, so the bulk tells by how much: an empirical null (Efron 2004).
        """
        expected = np.sqrt((self.n_samples - 1) / (self.n_samples - 1 - n_earlier))
        seen = background / self.background if self.background else expected
        level = self.strength * np.clip(seen, expected, _MOST_INFLATION * expected)
        return max(float(level), _LEAST_LEVEL)

    def trace(self, size: int, background: float) -> float:
        """The strength that a faint factor of all features, such as depth, gives to so many.

        Normalising leaves such a trace, and its set is just the features that follow it most.
        """
        bulk = np.sqrt(max(background**2 - self.background**2, 0))
        return float(min(_ABOVE_BULK * bulk, _FAINT) * (size - 1) / size**EXPONENT)
