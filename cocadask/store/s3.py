"""What s3fs does not do safely: act on exact names, report failed removals, write conditionally.

Its `rm` and `copy` take `[`, `*` and `?` for patterns, and so can reach another job's objects.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from cocadask.errors import listing

_KEYS_PER_REQUEST = 1000
_ATTEMPTS = 3
_COPIES_AT_ONCE = 16


def remove(fs: Any, url: str) -> None:
    """Remove an object, or all that lie below a name."""
    bucket = fs.split_path(url)[0]
    keys = [name.removeprefix(f"{bucket}/") for name in fs.find(url)]
    for start in range(0, len(keys), _KEYS_PER_REQUEST):
        _delete(fs, bucket, keys[start : start + _KEYS_PER_REQUEST])


def _delete(fs: Any, bucket: str, keys: list[str]) -> None:
    for attempt in range(_ATTEMPTS):
        time.sleep(0.2 * attempt)
        request = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
        # The status is 200 even if no key was removed.
        errors = fs.call_s3("delete_objects", Bucket=bucket, Delete=request).get("Errors")
        if not errors:
            return
        keys = [error["Key"] for error in errors]
    raise OSError(f"Cannot remove {listing(keys, 3)} from s3://{bucket}: {errors[0].get('Code')}")


def copy(fs: Any, source: str, target: str) -> None:
    """Copy all the objects below a name."""
    root = source.removeprefix("s3://")
    with ThreadPoolExecutor(_COPIES_AT_ONCE) as threads:
        names = fs.find(source)
        list(threads.map(fs.cp_file, names, [target + n.removeprefix(root) for n in names]))


def entity_tag(fs: Any, url: str) -> str | None:
    """What names the present version of an object, or None if there is no object."""
    bucket, key, _ = fs.split_path(url)
    try:
        return str(fs.call_s3("head_object", Bucket=bucket, Key=key)["ETag"])
    except FileNotFoundError:
        return None


def replace_version(fs: Any, url: str, tag: str | None, content: bytes) -> bool:
    """Write an object if it still has an entity tag, or is still absent.

    Returns False if somebody else was first. A server without conditional writes just writes.
    """
    from botocore.exceptions import ParamValidationError

    bucket, key, _ = fs.split_path(url)
    request = {"Bucket": bucket, "Key": key, "Body": content}
    condition = {"IfNoneMatch": "*"} if tag is None else {"IfMatch": tag}
    try:
        fs.call_s3("put_object", **request, **condition)
        return True
    except ParamValidationError:  # This botocore is older than the condition.
        pass
    except OSError as error:
        code = getattr(error.__cause__ or error.__context__, "response", {}).get("Error", {})
        if code.get("Code") in ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"):
            return False
        if code.get("Code") != "NotImplemented":
            raise
    fs.call_s3("put_object", **request)
    return True
