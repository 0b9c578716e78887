"""The `surrogate-multimodal` command. Imports are put off, so that --help is quick."""

import atexit
import gc
import os
import signal
import sys
import warnings

from ..common.text import printable


def main() -> None:
    if sys.argv[1:2] == ["ask"]:
        # It lives for seconds, and would spend a third of them searching its imports for cycles.
        gc.disable()
        atexit.register(gc.freeze)
    from .commands import app

    # A cluster's scheduler ends a job with SIGTERM, which deserves the same care as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if not os.environ.get("SURROGATE_MULTIMODAL_DEBUG"):
        warnings.formatwarning = lambda message, *_, **__: f"warning: {_one_line(str(message))}\n"
    try:
        sys.exit(app(prog_name="surrogate-multimodal", standalone_mode=False))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("SURROGATE_MULTIMODAL_DEBUG"):
            raise
        message = error.format_message() if hasattr(error, "format_message") else str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        if message:
            print("error:", _as_shown(message), file=sys.stderr)
        sys.exit(getattr(error, "exit_code", 1))


def _one_line(message: str) -> str:
    return printable(" ".join(message.split()))


def _as_shown(message: str) -> str:
    """One line, and below it the ends of a failed program's logs."""
    opening, mark, logs = message.partition("\nThe end of ")
    return "\n".join([_one_line(opening), *map(printable, (mark + logs).splitlines()[1:])])
