"""The `scm-dsl` command. Each sub-command has a file that imports its stage only when run."""

import atexit
import errno
import gc
import importlib
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TextIO

import click

from scm_dsl._base.errors import Error
from scm_dsl._base.version import VERSION

_COMMANDS = {
    "new": "new.new",
    "check": "check.check",
    "derive": "derive.derive",
    "compile": "compile.compile_",
    "run": "run.run",
    "verify": "verify.verify",
    "fit": "fit.fit",
    "import": "sbml.import_",
    "export": "sbml.export",
}
_BAD_INPUT, _BUG, _INTERRUPTED, _PIPE_CLOSED = 2, 70, 130, 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, name = _COMMANDS[cmd_name].split(".")
        command: click.Command = getattr(importlib.import_module(f"{__name__}.{module}"), name)
        return command

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _reporting():  # --help and --version print from here
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> object:
        with _reporting(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_args, **_kwargs: _say(message, "warning")
            return super().invoke(ctx)


@contextmanager
def _reporting() -> Iterator[None]:
    """Give each way of failing its own message and status.

    Left to itself, click exits with 1 for all of them, and 1 means that verification failed.
    """
    try:
        yield
        return
    except (click.ClickException, click.exceptions.Exit):
        raise
    except Error as error:
        _say(error, "error")
        status = _BAD_INPUT
    except MemoryError:
        _say("out of memory: ask for fewer runs or output times", "error")
        status = _BAD_INPUT
    except KeyboardInterrupt:
        with suppress(OSError):
            click.echo("interrupted", err=True)
        status = _INTERRUPTED
    except BrokenPipeError:
        status = _PIPE_CLOSED
    except Exception as error:
        status = _explain(error)
    raise click.exceptions.Exit(status)


def _explain(error: Exception) -> int:
    """Files name themselves when they fail, which leaves standard output and bugs."""
    from scm_dsl._io.files import NO_ROOM, reason_for

    if isinstance(error, OSError) and error.errno in (*NO_ROOM, errno.EIO, errno.EBADF):
        _say(f"cannot write {error.filename or 'the output'}: {reason_for(error)}", "error")
        return _BAD_INPUT
    with suppress(OSError):
        traceback.print_exc()
    _say(f"this is a bug in scm-dsl {VERSION}: please report it with the model", "error")
    return _BUG


def _say(message: object, severity: str) -> None:
    labelled = hasattr(message, "diagnostics")  # a diagnostic states its own severity
    with suppress(OSError):  # standard error may be on the same full disk
        click.echo(str(message) if labelled else f"{severity}: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="scm-dsl")
def cli() -> None:
    """Turn reactions into a fast stochastic simulator, and into tests that check any simulator.

    Exit status: 0 done or passed, 1 verification failed, 2 bad input, 3 inconclusive.
    """


def main() -> NoReturn:
    sys.stdout = _dependable(sys.stdout)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8")  # names may be Greek, whatever the code page
    # A batch system's kill then ends the work in good order, as Ctrl-C does.
    if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Numba and Lark make many objects and little garbage. Walking them is a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        cli.main(prog_name="scm-dsl")
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:  # reported already, but Python would try again at exit
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _dependable(output: TextIO | None) -> TextIO:
    """Standard output that takes all that it is given, or else raises."""
    if output is None:  # it was closed, and each write to this fails as one to that would
        return os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if isinstance(getattr(output, "buffer", None), io.RawIOBase):
        # Under PYTHONUNBUFFERED, the rest of a write that a disk cuts short is dropped in silence.
        return os.fdopen(output.fileno(), "w", buffering=1, closefd=False)
    return output
