"""The entry point: signals, exit codes, and one message for each failure."""

import gc
import logging
import os
import signal
import sys
from types import FrameType
from typing import NoReturn

from cocadask.errors import InputError, JobError, Stopped, is_disk_full, is_storage_error

log = logging.getLogger("cocadask")


def main() -> NoReturn:
    # Imports make many objects and no garbage, and looking for it takes a tenth of their time.
    gc.set_threshold(200_000)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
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
        from cocadask.cli.commands import cocadask

        return int(cocadask.main(arguments, "cocadask", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "cocadask"
        log.error("%s See '%s --help'.", error.format_message(), command)
        return 2
    except Stopped as stop:
        name = signal.Signals(stop.number).name
        log.error("Stopped by %s. Run the same command to continue.", name)
        return 128 + stop.number
    except InputError as error:
        log.error("%s", error)
        return 2
    except JobError as error:
        log.error("%s", error)
    except MemoryError:
        log.error("The machine ran out of memory. Lower --memory to what is really free.")
    except BrokenPipeError:
        return 128 + signal.SIGPIPE  # Whoever read the output has seen enough.
    except Exception as error:
        if is_storage_error(error):
            remedy = "Make room on the disk" if is_disk_full(error) else "Check the storage"
            log.error("%s. %s, then run the same command to continue.", error, remedy)
        else:
            log.exception("This is a fault in cocadask. Please report it with the lines below.")
    return 1
