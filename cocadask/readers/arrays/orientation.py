"""Tell from the names of its dimensions that an array has its features in rows."""

import re
from collections.abc import Hashable, Sequence

_SAMPLE = re.compile(r"(sample|obs|observation|cell|subject|patient)s?(_?(id|name)s?)?", re.I)
_FEATURE = re.compile(r"(feature|var|variable|gene|probe|transcript)s?(_?(id|name)s?)?", re.I)


def has_samples_in_columns(dims: Sequence[Hashable]) -> bool:
    """
    >>> has_samples_in_columns(("gene", "sample_id")), has_samples_in_columns(("x", "y"))
    (True, False)
    """
    if len(dims) != 2 or dims[1] == f"{dims[0]}_2":  # Features along both: a correlation matrix.
        return False
    return bool(_FEATURE.fullmatch(str(dims[0])) or _SAMPLE.fullmatch(str(dims[1])))
