"""The `streamdi` command."""

import io
import os
import sys
from typing import Annotated, NoReturn

import typer

from streamdi.cli.feed_commands import demo, watch, worker
from streamdi.cli.file_commands import analyze, graph
from streamdi.views import printable

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def streamdi(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Which of your signals drives which, how strongly, with what delay, and when that changes."""
    if version:
        from importlib.metadata import version as version_of

        print(version_of("streamdi"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


for command in analyze, graph, watch, demo, worker:
    app.command()(command)


def _fail(message: str, status: int = 1) -> NoReturn:
    print(f"streamdi: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    # The matrices here are small, and idle BLAS threads cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(prog_name="streamdi", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, TypeError, ImportError) as error:
        _fail(str(error))
    except MemoryError:
        _fail("out of memory")
    except Exception as error:
        # typer has moved its usage errors between modules, but they all explain themselves.
        if not hasattr(error, "format_message"):
            raise
        _fail(" ".join(error.format_message().split()), 2)
    sys.exit(status)
