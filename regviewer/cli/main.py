"""The `regviewer` command. It imports only the chosen subcommand, so that `--help` is instant."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from regviewer.errors import Cancelled, RegViewerError
from regviewer.version import __version__

# Each is a module of this package with `add_arguments(parser)` and `run(arguments)`.
COMMANDS = {
    "open": "open the window on a session, a folder, or a fixed and a moving image",
    "demo": "make a CT and an MR of a head phantom, and register them",
    "info": "list the series found, and what is odd about each",
    "convert": "write an image in another format",
    "register": "align a moving image to a fixed one",
    "apply": "carry an image, labels or points through a transform",
    "export": "write a result for another tool",
    "evaluate": "measure how good an alignment is",
    "segment": "label an image from atlases",
    "batch": "register every pair of a manifest",
    "motion": "correct the motion in a time series",
    "group": "align subjects to a standard image, and write their mean",
    "validate": "recover known transforms, and print the errors",
    "methods": "list the measures, models, optimizers, fusions and presets",
}
BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141  # the last two as a shell reports those signals


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise RegViewerError(f"{message} (see '{self.prog} --help')")


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """A parser that lists every command, and knows the arguments of the chosen one."""
    parser = _Parser(
        prog="regviewer",
        description="Align medical images, and see whether the result can be trusted. "
        "With no command, the window opens.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"regviewer {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"regviewer.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv) or ["open"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the console's code page
    try:
        with warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore")  # libraries' warnings quote patient data
            parser = build_parser(words[0])
            arguments = parser.parse_args(words)
            if "run_command" not in arguments:
                parser.error("name a command")
            status = arguments.run_command(arguments) or 0
        if sys.stdout:
            sys.stdout.flush()  # here, where a closed pipe is caught
        return status
    except (KeyboardInterrupt, Cancelled):
        return _fail("stopped", INTERRUPTED)
    except RegViewerError as error:
        return _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again at exit
        return PIPE_CLOSED
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("there is not enough memory for these images")


def _fail(message: str, status: int = BAD_INPUT) -> int:
    """One line, whatever a file or its name put into the message."""
    line = "".join(letter if letter.isprintable() else " " for letter in message)
    print(f"regviewer: {line}", file=sys.stderr)
    return status
