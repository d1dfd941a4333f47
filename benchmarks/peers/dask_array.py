"""The obvious dask.array script: rechunk to columns, rankdata on blocks, corrcoef, then TPower."""

import sys

import dask.array as da
import numpy as np
from scipy.stats import rankdata

from benchmarks.peers.usual import components

X = da.from_zarr(sys.argv[1]).rechunk((-1, 250))
ranks = X.map_blocks(rankdata, axis=0, dtype=np.float64)
R = (2 * da.sin(np.pi / 6 * da.corrcoef(ranks, rowvar=False))).compute()
np.save(sys.argv[2], components(R))
