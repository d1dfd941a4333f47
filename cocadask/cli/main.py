"""The entry point: signals, exit codes, and one message for each failure."""

import gc
import io
import os
import signal
import sys
from importlib import import_module
from types import FrameType
from typing import NoReturn

from cocadask.errors import InputError, JobError, Stopped, is_disk_full, is_storage_error

_SIGPIPE = 13  # Windows has no such signal.


def main() -> NoReturn:
    # Imports make many objects and no garbage, and looking for it takes a tenth of their time.
    gc.disable()
    # Every product runs on one thread, and those that OpenBLAS would start spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    # A job under nohup ignores the closing of its terminal, and goes on doing so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # A code page may lack a gene's letters.
    code = _exit_code(sys.argv[1:])
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if code > 128 and "distributed" not in sys.modules:
        os._exit(code)  # Without waiting for tasks on threads, which the next run does again.
    gc.freeze()  # Nothing is left that the last collection could usefully finalise.
    sys.exit(code)


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # A second signal does not wait for the clean-up.
    raise Stopped(number)


def _exit_code(arguments: list[str]) -> int:
    import click

    from cocadask.cli import logs

    logs.configure(arguments)
    try:
        # Python 3.11 maps and unmaps memory for its stack again and again in a deep import.
        for library in ("numpy", "zarr"):
            import_module(library)
        from cocadask.cli.commands import cocadask

        if not gc.isenabled():
            gc.freeze()
            gc.set_threshold(200_000)
            gc.enable()
        code = int(cocadask.main(arguments, "cocadask", standalone_mode=False) or 0)
        logs.close(code, "job_failed" if code else "done")
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except SystemExit as error:  # Click's answer to a reader that has closed the output.
        logs.close(code := int(error.code or 0), "output_closed" if code else "done")
    except (Exception, Stopped) as error:
        code, reason, message = _explained(error)
        logs.close(code, reason, message)
    return code


def _explained(error: BaseException) -> tuple[int, str, str]:
    """The exit code, the reason for a scheduler, and the message for a person."""
    import click

    match error:
        case click.UsageError():
            command = error.ctx.command_path if error.ctx else "cocadask"
            return 2, "bad_usage", f"{error.format_message()} See '{command} --help'."
        case Stopped():
            name = signal.Signals(error.number).name
            message = f"Stopped by {name}. Run the same command to continue."
            return 128 + error.number, "signal", message
        case InputError():
            return 2, error.reason, str(error)
        case JobError():
            return 1, error.reason, str(error)
        case MemoryError():
            message = "The machine ran out of memory. Lower --memory to what is really free."
            return 1, "out_of_memory", message
        case BrokenPipeError():  # Whoever read the output has seen enough.
            return 128 + _SIGPIPE, "output_closed", ""
    if is_storage_error(error):
        reason = "disk_full" if is_disk_full(error) else "storage_error"
        remedy = "Make room on the disk" if is_disk_full(error) else "Check the storage"
        return 1, reason, f"{error}. {remedy}, then run the same command to continue."
    message = "This is a fault in cocadask. Please report it with the lines below."
    return 1, "internal_error", message
