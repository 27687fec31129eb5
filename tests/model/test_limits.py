"""Past a limit, the refusal names it, and comes before the memory is taken."""

import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from qmr_qsim import limits

RUNNER = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**29,) * 2)
import qmr_qsim as qq
for path, then in json.load(sys.stdin):
    try:
        model = qq.load(path)
        eval(then)
        print("accepted")
    except Exception as error:
        print(type(error).__name__, str(error).replace("\\n", " "))
"""


def value(expression):
    return f"[parameters]\np = '{expression}'\n[system]\ndims = [2]"


def system(dims, rest=""):
    return f"[system]\ndims = '{dims}'\n{rest}"


def state(dims, expression):
    return system(dims, f"[states]\ns = '{expression}'")


def hamiltonian(dims, expression):
    return system(dims, f"hamiltonian = '{expression}'")


def chain(count, reach=1):
    bonds = f"sum(Z(k) * Z(j) for j in range(k + 1, min({count}, k + 1 + {reach})))"
    terms = f"sum({bonds} + (1 + k / 7) * X(k) for k in range({count - 1}))"
    rest = f"jumps = ['Sm(0)']\n[observables]\nz = 'Z(0)'\n[states]\ns = 'ket([0] * {count})'"
    return f"{hamiltonian(f'[2] * {count}', terms)}\n{rest}"


CASES = [
    ("FILE_BYTES", "#" * (limits.FILE_BYTES.most + 1)),
    ("ARRAY_BYTES", value('matrix("huge.npy")')),
    ("ARRAY_BYTES", value('matrix("huge.npz")')),
    ("NESTING", value("(" * 300 + "1" + ")" * 300)),
    ("NESTING", value("[" * 120 + "]" * 120)),
    ("NESTING", value("-" * 5000 + "1")),
    ("NESTING", "a = " + "[" * 10_000),
    ("EVALUATION", value("range(10**12)")),
    ("EVALUATION", value("[0] * 10**12")),
    ("EVALUATION", value("linspace(0, 1, 10**10)")),
    ("EVALUATION", value("[[0 for i in range(10**4)] for j in range(10**4)]")),
    ("EVALUATION", value("sum(X(i) * X(j) for i in range(3000) for j in range(3000))")),
    ("EVALUATION", value("[range(10**6)] * 10**3")),
    ("INTEGER_BITS", value("9**9**9")),
    ("INTEGER_BITS", value("prod(range(1, 1000))")),
    ("INTEGER_BITS", value("1" * 5000)),
    ("INTEGER_BITS", value("0x" + "f" * 5000)),
    ("POWER", value("X(0)**10**9")),
    ("TERMS", value("sum(X(k) for k in range(2000))**2")),
    ("TERMS", value("prod(1 + X(k) for k in range(40))")),
    ("SITES", system("[2] * 10**6")),
    ("SITES", value("mixed(10**9)")),
    ("SITE_LEVELS", system("[10**9]")),
    ("OBSERVABLES", system("[2] * 30", "[observables]\nr = 'subsystem(*range(30))'")),
    ("TIMES", system("[2]", "[run]\ntimes = 'linspace(0, 1, 10**6)'")),
    ("SPARSE_LEVELS", system("[10**6] * 100")),
    ("SPARSE_LEVELS", state("[2] * 40", "(1 + Z(0)) / 2**40")),
    ("SPARSE_LEVELS", system("[2] * 40"), "model.hamiltonian.sparse()"),
    ("SPARSE_ENTRIES", state("[2] * 18", "dicke(18, 9)"), "model.states['s'].sparse()"),
    (
        "SPARSE_ENTRIES",
        hamiltonian("[2] * 21", "sum(X(i) * X(j) for i in range(21) for j in range(i))"),
        "model.hamiltonian.sparse()",
    ),
    ("DENSE_LEVELS", system("[2] * 16"), "model.hamiltonian.matrix()"),
    ("DENSE_LEVELS", state("[10**5]", "thermal(num(0), 1, 1)")),
    ("AMPLITUDES", state("[2] * 100", "dicke(100, 50) + ket([0, 1] * 50)")),
    ("AMPLITUDES", state("[2] * 40", "2 * tensor(*[ket([0]) + ket([1])] * 40)")),
    ("SOLVER_ENTRIES", chain(14, 14), "qq.simulate(model, [1])"),
    ("STEPS", chain(2), "qq.compile(model, [1], steps=10**12)"),
    ("STEPS", chain(30), "qq.compile(model, [1e9]).circuits"),
    ("SIMULATED_QUBITS", chain(30, 6), "qq.run(model, [1], reduce=False, steps=2)"),
    ("SIMULATION_WORK", chain(20, 6), "qq.run(model, [1], reduce=False, steps=40)"),
    ("SYNTHESIS_QUBITS", chain(12), "qq.compile(model, [1], method='exact')"),
    ("EXACT_ENTRIES", chain(6), "qq.compile(model, [1], method='exact')"),
    ("CIRCUITS", chain(2), "qq.compile(model, range(30_000), steps=1).circuits"),
    ("UNROLLED_GATES", chain(2), "qq.compile(model, [1], steps=10**7).export(path + '_', 'qasm2')"),
]


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    with (folder / "huge.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(folder / "huge.npz", "w") as archive:
        archive.write(folder / "huge.npy", "a.npy")
    jobs = []
    for index, (_, text, *then) in enumerate(CASES):
        (folder / f"{index}.toml").write_text(text)
        jobs.append((str(folder / f"{index}.toml"), "".join(then) or "None"))
    return subprocess.run(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(jobs),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1", "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
        timeout=300,
    ).stdout.splitlines()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize("index", range(len(CASES)), ids=[case[0] for case in CASES])
def test_the_refusal_names_the_limit(index, answers):
    limit = getattr(limits, CASES[index][0])
    assert answers[index].startswith("LimitError")
    assert f"too many {limit.what}" in answers[index]
    assert f"{limit.most:,}" in answers[index]
