"""The `scm-dsl` command. Each sub-command has a file that imports its stage only when run."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import traceback
import warnings
from typing import NoReturn

import click

from scm_dsl._core.errors import Error
from scm_dsl._core.version import VERSION

_COMMANDS = {
    "new": "new.new",
    "check": "check.check",
    "derive": "derive.derive",
    "compile": "compile.compile_",
    "run": "run.run",
    "verify": "verify.verify",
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

    def invoke(self, ctx: click.Context) -> object:
        """Run a command, and give each way of failing its own message and status.

        Left to itself, click exits with 1 for all of them, and 1 means that verification failed.
        """
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_args, **_kwargs: _say(message, "warning")
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except Error as error:
            _say(error, "error")
            ctx.exit(_BAD_INPUT)
        except MemoryError:
            _say("out of memory: ask for fewer runs or output times", "error")
            ctx.exit(_BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(_INTERRUPTED)
        except BrokenPipeError:
            # Python flushes standard output at exit, which would fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(_PIPE_CLOSED)
        except Exception:
            traceback.print_exc()
            _say(f"this is a bug in scm-dsl {VERSION}: please report it with the model", "error")
            ctx.exit(_BUG)


def _say(message: object, severity: str) -> None:
    labelled = hasattr(message, "diagnostics")  # a diagnostic states its own severity
    click.echo(str(message) if labelled else f"{severity}: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="scm-dsl")
def cli() -> None:
    """Turn reactions into a fast stochastic simulator, and into tests that check any simulator.

    Exit status: 0 done or passed, 1 verification failed, 2 bad input, 3 inconclusive.
    """


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8")  # names may be Greek, whatever the code page
    # A batch system's kill then removes a half-written file, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Numba and Lark make many objects and little garbage. Walking them is a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    cli.main(prog_name="scm-dsl")
