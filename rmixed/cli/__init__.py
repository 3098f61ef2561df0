"""The ``rmixed`` command. Results go to standard output; warnings and errors go to standard error."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from rmixed.cli.messages import Warnings, complain
from rmixed.cli.parser import build_parser
from rmixed.errors import findings_sent_to

__all__ = ["main"]

# What a shell reports for a program that a signal ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status: 0, 1 for an error, or 2 for a wrong use of the arguments."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a label's letters
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        # pandas is loaded only now, so that --help answers at once.
        from rmixed.cli.commands import COMMANDS

        with findings_sent_to(said := Warnings()):
            COMMANDS[arguments.command](arguments, said.messages)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception as error:
        if arguments.traceback:
            raise
        complain(error)
        return 1
    return 0
