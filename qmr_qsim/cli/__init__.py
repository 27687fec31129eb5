"""The command line. Heavy imports wait until a verb needs them, so that --help is quick."""

import codecs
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
from ..text import in_ascii, printable
from . import circuits, classical, examples, studies
from .arguments import tell

_SPELLING = "qmr_qsim.spelling"

app = typer.Typer(
    help="Reduce a Lindblad model, compile it to circuits, and validate them.",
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
    codecs.register_error(_SPELLING, _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELLING)
    try:
        with _progress(), warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: tell(f"warning: {text}")
            _warn_of_both(sys.argv[1:] if arguments is None else arguments)
            app(arguments, prog_name="qmr-qsim")
    except (QmrError, MemoryError) as error:
        cause = error if isinstance(error, QmrError) else "this needs more memory than there is."
        tell(f"error: {cause}")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)


def _spelled(error: UnicodeError) -> tuple[str, int]:
    """What a console that lacks some characters gets in their place."""
    assert isinstance(error, UnicodeEncodeError)
    return in_ascii(error.object[error.start : error.end]), error.end


def _warn_of_both(arguments: Sequence[str]) -> None:
    given = [word for word in arguments if word in ("--reduce", "--no-reduce")]
    if len(set(given)) > 1:
        tell(f"warning: --reduce and --no-reduce are both given. The last, {given[-1]}, is taken.")


@contextmanager
def _progress() -> Iterator[None]:
    """A spinner on a terminal, which is gone before any result is printed."""
    console = Console(stderr=True)
    status = console.status("", spinner="line" if console.options.ascii_only else "dots")

    def show(message: str) -> None:
        if message and console.is_terminal:
            status.update(Text(printable(message)))
            status.start()
        else:
            status.stop()

    try:
        with listening(show):
            yield
    finally:
        status.stop()
