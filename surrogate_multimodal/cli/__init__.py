"""The `surrogate-multimodal` command. Imports are put off, so that --help is quick."""

import os
import signal
import sys


def main() -> None:
    from .commands import app

    # A cluster's scheduler ends a job with SIGTERM, which deserves the same care as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        sys.exit(app(prog_name="surrogate-multimodal", standalone_mode=False))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("SURROGATE_MULTIMODAL_DEBUG"):
            raise
        from ..common.text import printable

        message = error.format_message() if hasattr(error, "format_message") else str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        if message:
            print("error:", printable(" ".join(message.split())), file=sys.stderr)
        sys.exit(getattr(error, "exit_code", 1))
