"""Block sizes and the choice of operator: arithmetic on shapes, done before any work.

Each `*_bytes` function bounds the memory of one task. Blocks take a preferred size, which keeps
them in cache and memory flat as data grow, and shrink only when the budget demands it.
"""

from dataclasses import dataclass
from math import ceil

from cocadask.kernels.correlation import BAND
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.ranks import CACHED_VALUES
from cocadask.options.resources import MIB
from cocadask.planning.budget import Budget
from cocadask.solvers.eigen import BASIS
from cocadask.solvers.panels import PANEL
from cocadask.solvers.tpower.screening import CANDIDATES, SCREEN_ABOVE

_BLOCK_BYTES = 8 * MIB  # Input values in a block of features.
_BAND_BYTES = 32 * MIB  # Input values in a band of samples that is laid out again.
_CHUNK_BYTES = MIB // 2  # Smaller chunks cost more in overhead than in bytes.
_LEAST_WIDTH = 4
_TILES = (2048, 1024, 512, PANEL)

SCORE_VALUES = 2**20  # Codes that a task turns into normal scores at a time.
SCORE_BYTES = 32 * SCORE_VALUES
SCAN_PANEL = 128  # Whole columns that a matrix-free task computes at a time.
SMALL_CODES = 64 * MIB  # Such a task holds all the codes if they take no more than this.


@dataclass(frozen=True)
class Shape:
    """All that the plan needs to know of a matrix."""

    n_samples: int
    n_features: int
    itemsize: int
    chunks: tuple[int, int] | None = None  # None if any block is as cheap to read as another.
    estimator: Estimator = ESTIMATORS["spearman"]
    is_in_memory: bool = False  # In the client's, where workers cannot read it.
    is_lazy: bool = False  # A Dask array, which is computed only once.
    band_values: int | None = None  # If it is sparse, the most values that a stored band holds,
    n_stored: int | None = None  # and the most in all.

    @property
    def code_size(self) -> int:
        return self.estimator.code_dtype(self.n_samples).itemsize

    @property
    def band(self) -> int:
        """Samples in a chunk of codes: an even split, so that the last chunk is not padding."""
        return ceil(self.n_samples / ceil(self.n_samples / (4 * BAND)))


def block_bytes(shape: Shape, width: int) -> int:
    """Reading `width` whole features, and writing their codes."""
    n = shape.n_samples
    return n * width * (4 * shape.itemsize + 3 * shape.code_size) + 56 * max(CACHED_VALUES, n)


def sparse_block_values(shape: Shape, width: int) -> int:
    """The stored values that can be read and encoded in the memory of a dense block."""
    return (block_bytes(shape, width) - block_bytes(shape, 0)) // 96


def block_width(shape: Shape, budget: Budget) -> int:
    """Features in a block: a multiple of the input's chunk width, unless that is too wide."""
    feature = shape.n_samples * shape.itemsize
    fixed = block_bytes(shape, 0)
    most = max(1, (budget.task - fixed) // (block_bytes(shape, 1) - fixed))
    share = max(ceil(shape.n_features / budget.slots), MIB // feature, 1)
    width = min(max(_BLOCK_BYTES // feature, 32), share, most, shape.n_features)
    if shape.chunks is not None:
        chunk = min(shape.chunks[1], shape.n_features)
        if chunk <= min(most, max(width, 4 * _BLOCK_BYTES // feature)):
            return max(1, width // chunk) * chunk
    return width


def needs_relayout(shape: Shape, width: int, budget: Budget) -> bool:
    """Whether blocks of features would read the same chunks again and again, or none at all."""
    if shape.is_lazy or (shape.is_in_memory and budget.processes):
        return True
    return shape.chunks is not None and min(shape.chunks[1], shape.n_features) > width


def band_columns(shape: Shape, width: int) -> int:
    """Features in a band: whole blocks, enough that a chunk is read at most twice."""
    chunk = width if shape.chunks is None else shape.chunks[1]
    return min(ceil(chunk / width) * width, shape.n_features)


def band_bytes(shape: Shape, width: int, rows: int) -> int:
    columns = band_columns(shape, width)
    return rows * columns * shape.itemsize * (4 if columns == shape.n_features else 6)


def band_rows(shape: Shape, width: int, budget: Budget) -> int:
    """Samples in a band: whole chunks of the input."""
    unit = 1 if shape.chunks is None else min(shape.chunks[0], shape.n_samples)
    row = band_columns(shape, width) * shape.itemsize
    preferred = max(_BAND_BYTES // row, _CHUNK_BYTES // (width * shape.itemsize))
    rows = min(preferred, budget.task // band_bytes(shape, width, 1), shape.n_samples)
    n_units = ceil(shape.n_samples / unit)
    n_bands = ceil(n_units / max(1, rows // unit))
    return min(ceil(n_units / n_bands) * unit, shape.n_samples)


def code_chunk_width(shape: Shape, width: int) -> int:
    """A divisor of the block width, so that tiles read few features that they do not need."""
    most = max(PANEL, _CHUNK_BYTES // (shape.band * shape.code_size))
    divisor = next(size for size in range(min(width, most), 0, -1) if width % size == 0)
    return divisor if 8 * divisor >= min(width, most) else width


def tile_bytes(shape: Shape, tile: int, has_gaps: bool) -> int:
    """One tile of the correlation matrix. Missing values need five more sums for each pair."""
    squares, bands = (13, 4) if has_gaps else (4, 2)
    floats = squares * tile**2 + bands * tile * min(BAND, shape.n_samples)
    return 8 * floats + 3 * tile * shape.band * shape.code_size


def tile_size(shape: Shape, size: int, has_gaps: bool, budget: Budget) -> int:
    """The largest tile that fits and that leaves no worker idle, unless the work is tiny."""
    for tile in _TILES:
        edge = min(tile, size)
        fair = edge**2 * budget.slots <= 0.55 * size**2 or budget.slots == 1
        tiny = edge**2 * (shape.n_samples + 500) < 5e8
        if (fair or tiny) and tile_bytes(shape, edge, has_gaps) <= budget.task:
            return tile
    return PANEL


def panel_bytes(size: int) -> int:
    """Reading one panel of the stored matrix, and working on it."""
    return 3 * 8 * size * min(PANEL, size)


def matrix_free_panel(n_samples: int) -> int:
    """Features in a panel of the matrix-free operator, and columns that it computes at once."""
    return min(max(2**21 // n_samples, 64), 1024)


def matrix_free_bytes(shape: Shape, size: int) -> int:
    """One matrix-free task: two blocks of codes, their tile, and a panel of whole columns."""
    width = matrix_free_panel(shape.n_samples)
    codes = width * shape.n_samples * (4 * shape.code_size + 16)
    scan = 8 * 3 * SCAN_PANEL * size + min(size * shape.n_samples * shape.code_size, SMALL_CODES)
    tile = tile_bytes(shape, min(width, size), has_gaps=True)
    return codes + tile + scan * scan_is_affordable(shape.n_samples, size)


@dataclass(frozen=True)
class Sharing:
    """How an operator's panels are shared among tasks."""

    tasks: int
    held: bool  # Whether they stay in memory between products.
    task_bytes: int


def _sharing(n_panels: int, total: int, working: int, worthwhile: int, budget: Budget) -> Sharing:
    """No more tasks than are `worthwhile`, so that none costs more to schedule than to run."""
    tasks = max(1, min(budget.slots, n_panels, worthwhile))
    holding = working + total * ceil(n_panels / tasks) // n_panels
    held = holding <= budget.task
    return Sharing(tasks, held, holding if held else working)


def stored_sharing(size: int, budget: Budget) -> Sharing:
    return _sharing(ceil(size / PANEL), 8 * size**2, panel_bytes(size), size**2 // 2**20, budget)


def matrix_free_sharing(shape: Shape, size: int, budget: Budget) -> Sharing:
    n = shape.n_samples
    n_panels, total = ceil(size / matrix_free_panel(n)), size * n * shape.code_size
    return _sharing(
        n_panels, total, matrix_free_bytes(shape, size), size * (n + 500) // 2**21, budget
    )


def matrix_fits_client(size: int, budget: Budget) -> bool:
    """Whether to load the stored matrix. The client of a cluster never does."""
    return not budget.processes and 8 * size**2 + panel_bytes(size) <= budget.task * budget.slots


def product_seconds(n_samples: int, size: int) -> float:
    """Roughly the processor time of computing every entry of the matrix from the codes."""
    return size**2 * (n_samples / 22 + 14) * 1e-9


def scan_is_affordable(n_samples: int, size: int) -> bool:
    return size <= SCREEN_ABOVE or product_seconds(n_samples, size) <= 60


def prefers_matrix_free(n_samples: int, size: int) -> bool:
    """What `--matrix auto` picks. It ignores resources, so that they never change a result.

    With few samples a column is about as cheap to compute as to read, and beyond 50,000 features
    the matrix passes 20 GB.
    """
    return size > SCREEN_ABOVE and (n_samples <= 1000 or size > 50_000)


def label_bytes(shape: Shape) -> int:
    """The names and statistics of an input."""
    return 250 * (shape.n_samples + shape.n_features)


def component_bytes(size: int, n_components: int) -> int:
    """The vectors that are kept for some components."""
    return 8 * 8 * n_components * size


def solver_bytes(size: int) -> int:
    vectors = 2 * BASIS + (40 if size > SCREEN_ABOVE else 120)
    submatrices = 3 * (5 * CANDIDATES // 4) ** 2 if size > SCREEN_ABOVE else min(size, 1024) ** 2
    return 8 * (vectors * size + submatrices)


def path_bytes(size: int) -> int:
    """A solver on a path of sparsities, which holds as many vectors as eight components do."""
    return solver_bytes(size) + component_bytes(size, 8)


def least_reading_bytes(shape: Shape) -> int:
    """The smallest task that can read whole features of this input."""
    width = min(_LEAST_WIDTH, shape.n_features)
    if shape.chunks is None:
        return block_bytes(shape, width)
    rows, columns = min(shape.chunks[0], shape.n_samples), min(shape.chunks[1], shape.n_features)
    if columns <= width:
        return block_bytes(shape, width)
    # A band is up to twice as wide as a chunk, since it holds whole blocks.
    factor = 4 if columns == shape.n_features else 12
    return max(block_bytes(shape, width), factor * rows * columns * shape.itemsize)
