"""Take log2, and review the values that it was taken of."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cocadask.data import Array, Floats
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.probes import log2
from cocadask.options.preparation import Preparation
from cocadask.prepare.blocks import positions_in, rewrite
from cocadask.runtime.job import Job, Record
from cocadask.stages.columns import Columns

# Intensities and counts reach the thousands, and their logarithms stay below this.
_LOOKS_LOGGED = 25


@dataclass(frozen=True)
class Log2:
    offset: float
    # New samples cannot be given another offset, so what has no logarithm is not refused there.
    is_repeat: bool = False

    def apply(self, block: Array) -> tuple[Floats, Record]:
        values, finite = log2(block, self.offset), np.isfinite(block)
        raw = block.astype(np.float64, copy=False)
        return values, {
            "n_undefined": (finite & np.isneginf(values)).sum(axis=1),
            "least": raw.min(axis=1, where=finite, initial=np.inf),
            "greatest": raw.max(axis=1, where=finite, initial=-np.inf),
        }

    def review(self, found: Mapping[str, Array], names: Array) -> dict[str, Any]:
        """Refuse or warn, given the joined records of `apply`. Returns the record of the step."""
        if n_undefined := int(found["n_undefined"].sum()):
            after = f" after adding {self.offset:g}" if self.offset else ""
            fault = (
                f"log2 is undefined for {counted(n_undefined, 'value')}, zero or negative{after}, "
                f"in {listing(names[found['n_undefined'] > 0])}."
            )
            if not self.is_repeat:
                raise InputError(
                    f"{fault} Set {Preparation.named('log2_offset')} above "
                    f"{abs(found['least'].min()):g}, or leave out {Preparation.named('log2')} if "
                    "the values are logarithms already."
                )
            warn(f"{fault} They become -inf, which ranks lowest.")
        if -np.inf < (greatest := found["greatest"].max()) < _LOOKS_LOGGED:
            warn(
                f"log2 was taken, but the largest value is only {greatest:.3g}. "
                "Check that the values were not logarithms already."
            )
        return {"step": "log2", "offset": self.offset}


def take_log2(
    job: Job, columns: Columns, names: Array, step: Log2
) -> tuple[Columns, dict[str, Any]]:
    logged, found = rewrite(job, "log2", columns, partial(_log2_block, columns, step), step.offset)
    return logged, step.review(found, names)


def _log2_block(columns: Columns, step: Log2, where: slice) -> tuple[Floats, Record]:
    return step.apply(columns.read(positions_in(where)))
