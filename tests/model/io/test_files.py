"""Model files, as people save them and as they mistype them."""

import codecs
import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, sparse

import qmr_qsim as qq
from tests.model.oracle import (
    assert_close,
    assert_same_model,
    density,
    kron,
    liouvillian,
    lopsided,
    projector,
    unit_vector,
)

ROOT = Path(__file__).parents[3]
CLEAN = """\
title = "Qubit pair"   # a comment
[parameters]
N = 2
mu = -0.25
gamma = "2 * mu**2"
[operators]
A = "X(0) * Y(1)"
[system]
dims = "[2] * N"
hamiltonian = \"""mu * A   # Alice's "coupling"
    - 1.5e-1 * Z(0)\"""
jumps = ["sqrt(gamma) * Sm(1)"]
[observables]
z = "[Z(k) for k in range(N)]"
[states]
start = "ket([0, 1]) + 0.5j * ket([1, 1])"
[run]
times = [0, 1, 0.5, 0.5]
"""
EXPECTED = qq.Model(
    -0.25 * qq.X(0) * qq.Y(1) - 0.15 * qq.Z(0),
    [0.125**0.5 * qq.Sm(1)],
    {"z": [qq.Z(0), qq.Z(1)]},
    {"start": qq.ket([0, 1]) + 0.5j * qq.ket([1, 1])},
    times=[0, 1, 0.5, 0.5],
)
MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"
GREEK = CLEAN.replace("mu", MU).replace("gamma", "γ")
FORMS = {
    "clean": CLEAN.encode(),
    **{name: GREEK.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32")},
    **{name: GREEK.encode(name) for name in ("utf-16-le", "utf-16-be", "cp1253")},
    "big-endian mark": codecs.BOM_UTF16_BE + GREEK.encode("utf-16-be"),
    "cp1252": CLEAN.replace("mu", MICRO).replace(" * ", " × ").replace("-", "–").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "micro defined, mu used": GREEK.replace(MU, MICRO, 1).encode(),
    "mu defined, micro used": GREEK.replace(MU, MICRO).replace(MICRO, MU, 1).encode(),
    "typeset": CLEAN.replace("-", "−").replace(" * ", " × ").encode(),
    "dots and hard spaces": CLEAN.replace(" * ", "·").replace(" ", "\u00a0").encode(),
}


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **parameters):
        path = tmp_path / "my model (1).toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return qq.load(path, **parameters)

    return write_and_load


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_model(form, load):
    assert_same_model(load(FORMS[form]), EXPECTED)


@pytest.mark.parametrize(
    ("words", "page"), [("Цепочка", "cp1251"), ("自旋链", "gbk"), ("スピン鎖", "cp932")]
)
def test_an_unknown_code_page_is_harmless_in_prose_and_refused_elsewhere(words, page, load):
    assert_same_model(load(CLEAN.replace("a comment", words).encode(page)), EXPECTED)
    with pytest.warns(UserWarning, match=r"line 1: .*Only the title"):
        titled = load(CLEAN.replace("Qubit pair", words).encode(page))
    assert np.array_equal(titled.hamiltonian.matrix(), EXPECTED.hamiltonian.matrix())
    with pytest.raises(qq.InputError, match=r"line \d+: .*Save it as UTF-8"):
        load(CLEAN.replace("[states]", f"[states]\n'{words}' = 'mixed(2)'").encode(page))


def test_a_title_keeps_its_letters_and_signs(load):
    title = "Modèle à 2 × 2 – größer"
    for page in ("utf-8", "cp1252"):
        assert load(CLEAN.replace("Qubit pair", title).encode(page)).title == title
    with pytest.warns(UserWarning, match="Save it as UTF-8"):
        load(CLEAN.replace("Qubit pair", "Modèle").encode() + b"# \xe9")


def test_parameters_are_replaced_before_later_ones_are_computed(load):
    for changes in ({MICRO: 1}, {MU: "3 - 2"}, {MU: np.int64(1)}):
        assert_close(load(GREEK, **changes).jumps[0], 4 * EXPECTED.jumps[0].matrix())
    with pytest.raises(qq.InputError, match=r"no parameter 'gama'.*Did you mean 'gamma'"):
        load(CLEAN, gama=1)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("mu**2", "mu^2", r"parameters.gamma: .*\*\*, not \^"),
        ("mu**2", "mu²", r"parameters.gamma: .*x\*\*2"),
        ("0.5j", "0.5i", "states.start: .*0.5j"),
        ("0.5j", "0.5 * i", "states.start: .*1j"),
        ("mu * A", "2 X(0)", r"hamiltonian: .*write \* between"),
        ("mu * A", "2X(0)", r"hamiltonian: .*write \* between"),
        ("mu * A", "mu (A)", r"hamiltonian: .*write \*"),
        ("mu * A", "mu * A†", r"dag\(A\)"),
        ("mu * A", "mu * X", r"X\(0\)"),
        ("mu * A", "Mu * A", "hamiltonian: unknown name 'Mu'. Did you mean 'mu'"),
        ("mu * A", "(mu * A", "brackets"),
        ("-0.25", "-0,25", "line 4.*decimal point"),
        ("-0.25", '"0,25"', "parameters.mu: .*decimal comma"),
        ("-0.25", "-.25", "line 4.*digit on each side"),
        ("-0.25", '"2×10−3"', "parameters.mu: .*2e-3"),
        ("-0.25", "2 × 10−3", "line 4.*2e-3"),
        ("-0.25", '"0·25"', "parameters.mu: .*0.5"),
        ("-0.25", "nan", "parameters.mu: .*finite"),
        ("-0.25", '"1e999"', "parameters.mu: .*too large"),
        ("1.5e-1", "0,15", "hamiltonian: .*decimal comma"),
        ("sqrt(gamma)", "0,5", "jumps: .*decimal comma"),
        ("sqrt(gamma)", "(0,5)", "jumps: .*decimal comma"),
        ("sqrt(gamma)", "sqrt(0,5)", "jumps: .*decimal comma"),
        ("[Z(k) for k in range(N)]", "(1 + Z(0)) * 0,5", "observables.z: .*decimal comma"),
        ("[Z(k) for k in range(N)]", "[Z(0) * 0,5]", "observables.z: .*decimal comma"),
        ("[0, 1, 0.5, 0.5]", "[0, 0,5, 1]", "line 18.*decimal comma"),
        ("[0, 1, 0.5, 0.5]", '"linspace(0, 0,5, 3)"', "times: .*decimal comma"),
        ('"X(0) * Y(1)"', "“X(0) * Y(1)”", "line 7.*curly quotes"),
        ('"X(0) * Y(1)"', "X(0) * Y(1)", "line 7.*in quotes"),
        ('"2 * mu**2"', "2 * mu**2", "line 5.*in quotes"),
        ('"sqrt(gamma) * Sm(1)"', "sqrt(gamma) * Sm(1)", "line 12.*in quotes"),
        ("N = 2", "N = 2\npi = 3", "parameters.pi: .*hides the built-in.*pi_0"),
        ("N = 2", "N = 2\nlambda = 3", "parameters.lambda: .*Rename"),
        ("A =", "Sz =", "operators.Sz: .*hides"),
        ("A =", "mu =", "operators.mu: .*twice"),
        ("N = 2", "N = 2\nN = 3", "line 4.*twice"),
        ("N = 2", "N = 2.0", "dims: "),
        ("sqrt(gamma)", "sqrt(mu)", "jumps: .*rate cannot be negative"),
        ("sqrt(gamma)", "mu**0.5", "jumps: .*rate cannot be negative"),
        ("jumps =", "jump =", "system.jump: unknown key. Did you mean 'jumps'"),
        ("[states]", "[state]", "Did you mean 'states'"),
        ("title", "times = [0]\ntitle", r"belongs under \[run\]"),
        ("title", "format = 3\ntitle", "reads formats 1 to 2, not 3"),
        ('dims = "[2] * N"', "", "system.dims: it is missing"),
        ("mu * A", "1j * A", "hamiltonian: it is not Hermitian"),
    ],
)
def test_a_slip_gets_its_place_and_its_fix(right, wrong, message, load):
    assert right in CLEAN
    with pytest.raises(qq.InputError, match=rf"my model \(1\).toml: .*{message}"):
        load(CLEAN.replace(right, wrong, 1))


@pytest.mark.parametrize("content", [b"", b"\xff\xfe\x00", b"\x81\x8d", bytes(range(256)), b"\0"])
def test_what_is_no_model_file_is_refused(content, load):
    with pytest.raises(qq.InputError):
        load(content)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path, tmp_path / "none.toml"):
        with pytest.raises(qq.InputError, match="cannot read it"):
            qq.load(path)


def with_jump(expression):
    return f"[system]\ndims = [2, 3]\njumps = '''{expression}'''"


def test_arrays_beside_the_model_are_read(load, tmp_path):
    matrix, vector, rho = lopsided(1, 6, 6), unit_vector(2, 2), density(3, 3)
    np.save(tmp_path / "my  #1.npy", np.asfortranarray(matrix))
    np.savez(tmp_path / "one.npz", matrix)
    np.savez_compressed(tmp_path / "many.npz", a=matrix, psi=vector, rho=rho)
    sparse.save_npz(tmp_path / "csr.npz", sparse.csr_array(matrix))
    sparse.save_npz(tmp_path / "csc.npz", sparse.csc_matrix(matrix))
    for name in ("my  #1.npy", "one.npz", "many.npz:a", "csr.npz", "csc.npz"):
        assert_close(load(with_jump(f'matrix("{name}")')).jumps[0], matrix)
    state = """\n[states]\ns = 'tensor(ket("many.npz:psi"), matrix("many.npz:rho"))'"""
    assert_close(load(with_jump("0") + state).states["s"], kron(projector(vector), rho))


class MakesFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_only_arrays_of_numbers_beside_the_model_are_read(tmp_path):
    folder = tmp_path / "models"
    (folder / "sub").mkdir(parents=True)
    for path in (tmp_path / "a.npy", folder / "sub" / "a.npy"):
        np.save(path, np.eye(6))
    (folder / "link.npy").symlink_to(tmp_path / "a.npy")
    (folder / "loop.npy").symlink_to(folder / "loop.npy")
    os.mkfifo(folder / "pipe.npy")
    np.save(folder / "pickled.npy", np.array([MakesFolder(tmp_path / "ran")]))
    (folder / "damaged.npz").write_text("no archive")
    np.savez(folder / "two.npz", a=np.eye(6), b=np.eye(6))
    sparse.save_npz(folder / "coo.npz", sparse.coo_array(np.eye(6)))
    outside = ["../a.npy", tmp_path / "a.npy", "sub/a.npy", "link.npy", "pipe.npy", "m.toml"]
    messages = dict.fromkeys(outside, "own folder") | {
        "loop.npy": "loop.npy",
        "pickled.npy": "not a NumPy file of numbers",
        "damaged.npz": "not a NumPy file of numbers",
        "none.npy": "cannot read",
        "two.npz": "name one array",
        "coo.npz": "tocsr",
    }
    for name, message in messages.items():
        (folder / "m.toml").write_text(with_jump(f'matrix("{name}")'))
        with pytest.raises(qq.InputError, match=message):
            qq.load(folder / "m.toml")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "code",
    [
        "__import__('os').mkdir('ran')",
        "open('ran', 'w')",
        "eval('1')",
        "X.__globals__",
        "().__class__",
        "(lambda: 1)()",
        "f'{X}'",
        "(a := 1)",
        "[1 for X.a in [1]]",
        "sum([1], start=1)",
        "'%s' % X",
        "{1: 2}",
    ],
)
def test_a_file_can_run_no_code(code, load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(qq.InputError):
        load(f"[parameters]\np = '''{code} '''\n[system]\ndims = [2]")
    assert not (tmp_path / "ran").exists()


REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text())
SMALL = ("noiseless_code", "xxz_chain")


@pytest.mark.parametrize("case", [c for c in REFERENCE if c["model"] in SMALL and not c["set"]])
def test_examples_mean_what_the_reference_says(case):
    model = qq.load(ROOT / "examples" / f"{case['model']}.toml")
    channel = linalg.expm(case["times"][1] * liouvillian(model))
    for state, curves in case["expectations"].items():
        later = channel @ model.states[state].matrix().ravel("F")
        for name, curve in curves.items():
            assert_close(model.observables[name].matrix().ravel() @ later, curve[1], 1e-8)
