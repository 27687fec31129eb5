"""The bundled models."""

import sys
import tomllib
from pathlib import Path
from typing import Annotated

from typer import Argument

from ..errors import InputError, suggestion
from .arguments import write


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", show_default=False)] = None,
) -> None:
    """List the bundled models, or print one to start from."""
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package, and a checkout beside it.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    texts = {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.toml"))}
    if name is None:
        for known, text in texts.items():
            write(f"{known:26}{tomllib.loads(text)['title']}", sys.stdout)
    elif (stem := name.removesuffix(".toml")) in texts:
        write(texts[stem].removesuffix("\n"), sys.stdout)
    else:
        raise InputError(f"there is no example '{name}'. {suggestion(name, texts)}")
