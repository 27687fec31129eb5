import runpy
import sys

import pytest

from tests.oracles import EXAMPLES

SCRIPTS = sorted(path for path in (EXAMPLES / "paper").glob("*.py") if path.stem != "shared")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_script_draws_the_picture_that_the_docs_show(script, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "argv", [script.name, str(tmp_path), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    (picture,) = tmp_path.iterdir()
    docs = EXAMPLES.parent / "docs"
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert (docs / "plots" / picture.name).stat().st_size < 60_000
    assert f"examples/paper/{script.name}" in (docs / "paper.md").read_text(encoding="utf-8")
