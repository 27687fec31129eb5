"""Write docs/api.md from the docstrings of the public names. `make api` runs this."""

import inspect
import re
from pathlib import Path

import griffe

import qmr_qsim as qq
from qmr_qsim.compiler.devices.device import DeviceProgram
from qmr_qsim.dynamics.steady.states import SteadyStates

PAGE = Path(__file__).with_name("api.md")
HEAD = """# Python API

<!-- `make api` writes this page from the docstrings. Edit those instead. -->

Every name is in `qmr_qsim`, which the examples import as `qq`. The [glossary](glossary.md) defines
the terms, and the [reference](reference.md) covers the command line and the stored files."""

SECTIONS = {
    "Models": "Model load jumps_from_rates",
    "Operators": "X Y Z Sx Sy Sz Sp Sm destroy create num fdestroy fcreate transition "
    "dag matrix expm",
    "States": "ket dicke coherent ground mixed thermal steady mixture tensor",
    "Outputs": "subsystem probabilities complex_valued correlation",
    "Reduction": "reduce Reduction",
    "Classical dynamics": "simulate Trajectories steady_states SteadyStates spectral_gap",
    "Analysis": "linear_model LinearModel symmetry_kind reduce_by_symmetries explain",
    "Circuits": "compile Program Estimates decode kraus_operators stinespring validate run Report",
    "Studies and plots": "resources Study plot",
    "Errors": "QmrError InputError LimitError AccuracyError",
}
INTERNAL = {
    "Program.longest",
    "Program.device",
    "Reduction.steps",
    "Model.generator",
    "Model.recombination",
}
"""Members that other parts of the package read, and that may change."""

_STYLE = {"warnings": False, "returns_multiple_items": False, "returns_named_value": False}
"""A result is described in one paragraph, with no name in front."""

RETURNED = {"SteadyStates": SteadyStates}
"""Results whose classes cannot be imported from `qmr_qsim`."""

FULLEST = {qq.Program: DeviceProgram}
"""A subclass that users are given in its place, and that has more members."""


def parsed(value):
    """The docstring's paragraphs, and its lists of names with their descriptions by kind."""
    text = re.sub(r"\n\n(Examples:|>>> ).*", "", inspect.getdoc(value) or "", flags=re.DOTALL)
    paragraphs, lists = [], {}
    for section in griffe.Docstring(text).parse("google", **_STYLE):
        kind = section.kind.value
        if kind == "text":
            paragraphs.append(section.value)
        elif kind == "returns":
            lists[kind] = {"": " ".join(item.description for item in section.value)}
        else:
            lists[kind] = {
                str(item.annotation) if kind == "raises" else item.name: item.description
                for item in section.value
            }
    return paragraphs, lists


def parameters(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def call(name, function):
    bare = [p.replace(annotation=p.empty) for p in parameters(function)]
    return f"`{name}{inspect.Signature(bare)}`"


def line(text):
    return " ".join(text.split())


def bullets(descriptions):
    return "\n".join(f"- `{name}`: {line(text)}" for name, text in descriptions.items())


def described(value):
    paragraphs, lists = parsed(value)
    yield from paragraphs
    if "parameters" in lists:
        yield bullets(lists["parameters"])
    if "returns" in lists:
        yield f"**Returns:** {line(lists['returns'][''])}"
    for error, reason in lists.get("raises", {}).items():
        yield f"**Raises `{error}`:** {line(reason)}"


def members(kind):
    """The descriptions of a class's attributes, and its methods, each by name."""
    attributes, methods = {}, {}
    for base in reversed(FULLEST.get(kind, kind).__mro__):
        if not base.__module__.startswith("qmr_qsim"):
            continue
        attributes |= parsed(base)[1].get("attributes", {})
        for name, member in vars(base).items():
            if name.startswith("_") or f"{kind.__name__}.{name}" in INTERNAL:
                continue
            if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                methods[name] = getattr(base, name)
            elif hasattr(member, "__get__") and member.__doc__:
                only = "" if issubclass(kind, base) else "Only for a device. "
                attributes.setdefault(name, only + inspect.getdoc(member))
    public = {n: text for n, text in attributes.items() if f"{kind.__name__}.{n}" not in INTERNAL}
    return public, methods


def entry(name):
    value = RETURNED.get(name) or getattr(qq, name)
    yield f"### {name}"
    if name in RETURNED:
        yield "This class is only returned, and has no name in `qmr_qsim`."
    if value is qq.Model or not inspect.isclass(value):
        yield call(name, value)
    yield from described(value)
    if inspect.isclass(value):
        attributes, methods = members(value)
        if attributes:
            yield from ("**Attributes:**", bullets(attributes))
        for method, function in methods.items():
            yield from (f"#### {name}.{method}", call(method, function), *described(function))


def page():
    parts = [HEAD]
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *(part for name in names.split() for part in entry(name))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
