"""The errors and warnings that users meet."""

import errno
import re
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad data, options or paths. The message gives the cause and the remedy."""

    reason = "bad_input"  # What the last line of a JSON log calls it.


class BusyError(InputError):
    """Another job is writing the same output."""

    reason = "busy"


class DamagedStoreError(InputError):
    """A chunk or a variable of one of our stores is lost, or fails its checksum."""

    reason = "damaged_store"

    def __init__(self, store: str, fault: str) -> None:
        super().__init__(store, fault)
        self.store, self.fault = store, fault

    def __str__(self) -> str:
        return (
            f"The store {self.store} is damaged: {self.fault}. "
            "Restore it from a copy, or make it again."
        )


class JobError(RuntimeError):
    """A job stopped for a reason outside its input, such as a cluster without workers."""

    def __init__(self, *arguments: object, reason: str = "job_failed") -> None:
        super().__init__(*arguments)
        self.reason = reason


class Stopped(BaseException):
    """A signal has told the command line to stop, and its process is about to end."""

    def __init__(self, number: int) -> None:
        self.number = number


class DataWarning(UserWarning):
    """Something in the data was dropped or worked around, and the result reflects that."""


class ConvergenceWarning(UserWarning):
    """A solver stopped at its iteration limit."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    warnings.warn(message, category, stacklevel=2)


def is_storage_error(error: BaseException) -> bool:
    """Whether a disk or an object store failed. Their clients have exceptions of their own."""
    library = type(error).__module__.partition(".")[0]
    return isinstance(error, OSError) or library in ("aiohttp", "aiobotocore", "botocore")


def is_disk_full(error: BaseException) -> bool:
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def without_secrets(text: str) -> str:
    """Text whose URLs have lost the credentials that they may carry.

    >>> without_secrets("Cannot open https://user:secret@example.org/data.zarr?token=secret")
    'Cannot open https://example.org/data.zarr'
    """
    return re.sub(
        r"(?<=://)(?:[^\s/]*@|[^\s:/@]+:[^\s@]*@)?([^\s?'\"]*)(?:\?[^\s'\"]*)?", r"\1", text
    )


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names for a message.

    >>> listing(["TP53", "MYC", "EGFR"], limit=2)
    "'TP53', 'MYC' and 1 more"
    """
    texts = [repr(str(name)) for name in names]
    shown = ", ".join(texts[:limit])
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit:,} more"


def counted(number: int, noun: str) -> str:
    """A number with its noun, for a message.

    >>> counted(1, "sample"), counted(2000, "feature"), counted(4, "study")
    ('1 sample', '2,000 features', '4 studies')
    """
    plural = re.sub(r"(?<![aeou])y$", "ie", noun) + "s"
    return f"{number:,} {noun if number == 1 else plural}"
