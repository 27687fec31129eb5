"""Programs written against the first release keep working.

`release_1/interface.json` records that release through `interface.py`. It is never edited: later
releases may add to the interface, and may take nothing away.
"""

import json
from pathlib import Path

import pytest

import qmr_qsim as qq
from tests.compatibility import interface

RELEASE = Path(__file__).with_name("release_1")
RECORD = json.loads((RELEASE / "interface.json").read_text("utf-8"))


def assert_accepts(function, recorded):
    """Every recorded parameter is there as it was, and any new one can be left out."""
    present = interface.parameters(function)
    positional = [p for p in recorded if "POSITIONAL" in p[1]]
    assert present[: len(positional)] == positional
    assert [p for p in present if p in recorded] == recorded
    added = [p for p in present if p not in recorded]
    assert all(default is not None or kind.startswith("VAR_") for _, kind, default in added)


@pytest.fixture(scope="module")
def results():
    study = qq.resources(RELEASE / "model.toml", steps=1, workers=1)
    return interface.results(qq.load(RELEASE / "model.toml"), study)


@pytest.mark.parametrize("name", RECORD["names"])
def test_public_names_keep_their_signatures(name):
    assert name in qq.__all__
    value = getattr(qq, name)
    if (recorded := RECORD["names"][name]) is not None:
        assert_accepts(value, recorded)


@pytest.mark.parametrize("name", RECORD["errors"])
def test_errors_are_caught_as_before(name):
    assert set(RECORD["errors"][name]) <= {base.__name__ for base in getattr(qq, name).__mro__}


@pytest.mark.parametrize("kind", RECORD["results"])
def test_results_keep_their_attributes_and_methods(kind, results):
    if kind in RECORD["names"]:
        assert isinstance(results[kind], getattr(qq, kind))
    for name, recorded in RECORD["results"][kind].items():
        member = getattr(results[kind], name)
        if recorded is None:
            assert not callable(member), name
        else:
            assert_accepts(member, recorded)


@pytest.mark.parametrize("verb", RECORD["flags"])
def test_verbs_keep_their_flags_and_defaults(verb):
    present, recorded = interface.flags()[verb], RECORD["flags"][verb]
    assert {flag: present.get(flag) for flag in recorded} == recorded
    assert not any(present[flag]["required"] for flag in present.keys() - recorded.keys())
