"""The command line. Heavy imports wait until a verb needs them, so that --help is quick."""

import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.text import Text

from ..errors import QmrError
from ..progress import listening
from . import circuits, classical, examples, studies

app = typer.Typer(
    help="Reduce a Lindblad model exactly, compile it to circuits, and validate them.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for verb in (
    circuits.run,
    classical.reduce,
    classical.simulate,
    circuits.compile,
    studies.resources,
    examples.example,
):
    app.command()(verb)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 when done, 1 when the circuits miss the error, and 2 on bad input or a limit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with _progress(), warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            app(arguments, prog_name="qmr-qsim")
    except (QmrError, MemoryError) as error:
        cause = error if isinstance(error, QmrError) else "this needs more memory than there is."
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)


@contextmanager
def _progress() -> Iterator[None]:
    """A spinner on a terminal, which is gone before any result is printed."""
    console = Console(stderr=True)
    status = console.status("")

    def show(message: str) -> None:
        if message and console.is_terminal:
            status.update(Text(message))
            status.start()
        else:
            status.stop()

    try:
        with listening(show):
            yield
    finally:
        status.stop()
