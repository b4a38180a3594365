"""The command line: parse, call, show."""

import atexit
import gc
import io
import logging
import os
import sys
import threading
import warnings
from typing import Annotated

import typer

import priorzoo
from priorzoo.cli import app, campaigns, compare, cross_validation, experiments, fit, glm, learning, planning
from priorzoo.cli.options import with_silence
from priorzoo.cli.paths import with_home_expanded
from priorzoo.errors import InputError, PriorzooWarning, message_of
from priorzoo.messages import Message, as_flag

_INTERRUPTED = 130
commands = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    fit.fit,
    fit.show,
    experiments.experiment,
    learning.learn,
    planning.plan,
    compare.compare,
    cross_validation.compare_models,
    compare.advise,
    campaigns.simulate,
    campaigns.table,
    glm.glm,
    app.app,
):
    warns = command not in (planning.plan, app.app)
    commands.command()(with_home_expanded(with_silence(command) if warns else command))


def _version(asked: bool) -> None:
    if asked:
        print(priorzoo.__version__)
        raise typer.Exit


@commands.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Bayesian logistic and Poisson regression: fit, judge a test, compare priors, run simulation campaigns."""


def _with_flags(record: logging.LogRecord) -> bool:
    if isinstance(record.msg, Message):
        record.msg = record.msg.worded(as_flag)
    return True


def _set_encodings() -> None:
    """A file or a pipe gets the bytes that --out writes, where Windows would give it the code page and CRLF."""
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if not stream.isatty():
            stream.reconfigure(encoding="utf-8", newline="\n")
        stream.reconfigure(errors="backslashreplace")


def _exit_if_threads_linger() -> None:
    """After Ctrl-C, Python would wait for a sampler to end its draw, which on many rows takes seconds."""
    if any(not thread.daemon for thread in threading.enumerate() if thread is not threading.current_thread()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(_INTERRUPTED)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2, and a fault of the system, such as a full disk, with 1."""
    os.environ.setdefault("MPLBACKEND", "agg")
    if arguments is None:
        # A short run is mostly imports, and the collector would walk their objects again and again, and at exit.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    _set_encodings()
    logging.getLogger("priorzoo").addFilter(_with_flags)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PriorzooWarning)  # Each command prints them itself.
        try:
            commands(arguments, prog_name="priorzoo", windows_expand_args=False)
        except (InputError, OSError) as error:
            text = message_of(error).worded(as_flag)
            text = "".join(char if char.isprintable() or char == "\n" else " " for char in text)
            print(f"Error: {text}", file=sys.stderr)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
        except SystemExit as stop:
            if stop.code == _INTERRUPTED and arguments is None:
                _exit_if_threads_linger()
            raise
        finally:
            logging.getLogger("priorzoo").removeFilter(_with_flags)
