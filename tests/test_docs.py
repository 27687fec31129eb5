"""The manual's examples run, and its tables say what the code does."""

import doctest
import inspect
import json
import re
import runpy
import shlex
import shutil
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import pytest

import qmr_qsim as qq
from docs import make_api
from qmr_qsim import limits
from qmr_qsim.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WALKTHROUGHS = ("README.md", "tutorial.md")
DOCUMENTED = [
    path for path in sorted(ROOT.glob("qmr_qsim/**/*.py")) if ">>>" in path.read_text("utf-8")
]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def steady(output):
    """Without the one figure that depends on rounding."""
    return re.sub(r"(?<=on Aer: )[^,]+", "", output)


def shell(script, capsys):
    """The output of the last qmr-qsim command."""
    output = ""
    for command in re.findall(r"qmr-qsim ([^#\n]*)", script):
        arguments, _, target = command.partition(">")
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(arguments))
        assert stop.value.code == 0
        output = capsys.readouterr().out
        if target:
            Path(target.strip()).write_text(output)
    return output


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "python" in dict(blocks(page))], ids=lambda page: page.stem
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for (kind, code), following in pairwise([*blocks(page), ("", "")]):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif kind == "sh" and page.name in WALKTHROUGHS:
            output = shell(code, capsys)
            assert following[0] != "text" or steady(output) == steady(following[1])


@pytest.mark.parametrize("path", DOCUMENTED, ids=lambda path: path.stem)
def test_docstring_examples_run(path, monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testmod(import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    assert result.attempted and not result.failed


def test_the_quickstart_script_passes():
    assert runpy.run_path(str(ROOT / "examples" / "quickstart.py"))["report"].passed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text("utf-8")
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]


def test_the_api_page_is_up_to_date():
    assert make_api.PAGE.read_text("utf-8") == make_api.page(), "Run `make api`."


def test_the_api_page_has_every_public_name_and_released_member():
    listed = " ".join(make_api.SECTIONS.values()).split()
    assert sorted(listed) == sorted([*qq.__all__, *make_api.RETURNED])
    record = json.loads((ROOT / "tests/compatibility/release_1/interface.json").read_text("utf-8"))
    for name in record["results"].keys() & qq.__all__:
        attributes, methods = make_api.members(getattr(qq, name))
        assert not set(record["results"][name]) - {*attributes, *methods}, name


def undescribed(function):
    """The parameters that its docstring does not list, name in a sentence, or refer elsewhere."""
    paragraphs, lists = make_api.parsed(function)
    text = " ".join(paragraphs)
    known = {name.lstrip("*") for name in lists.get("parameters", ())}
    known |= set(re.findall(r"`(\w+)`", text))
    for name in re.findall(r"keywords are those of `(\w+)`", text):
        other = getattr(qq, name)
        known |= {p.name for p in make_api.parameters(other)} - undescribed(other)
    return {p.name for p in make_api.parameters(function)} - known


def test_every_parameter_of_a_public_function_is_described():
    assert undescribed(lambda rate: None) == {"rate"}
    functions = {"Model": qq.Model}
    for name in qq.__all__:
        if inspect.isclass(value := getattr(qq, name)):
            functions |= {f"{name}.{n}": f for n, f in make_api.members(value)[1].items()}
        else:
            functions[name] = value
    assert not {name: left for name, f in functions.items() if (left := undescribed(f))}


def test_the_source_files_that_the_pages_name_exist():
    for page in PAGES:
        for file in re.findall(r"`([\w/]+/\w+\.py)`", page.read_text("utf-8")):
            assert (ROOT / file).exists() or (ROOT / "qmr_qsim" / file).exists(), (page.name, file)


def test_the_page_of_limits_has_each_with_its_value():
    rows = re.findall(
        r"^\| (.*?) \| ([\d,]+) \|", (ROOT / "docs/limits.md").read_text("utf-8"), re.M
    )
    known = [limit for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    assert {(what.lower(), most) for what, most in rows} == {
        (limit.what.lower(), f"{limit.most:,}") for limit in known
    }
