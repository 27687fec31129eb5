"""A quick seeded fuzz of the expression reader."""

import math
import random
from contextlib import suppress

import pytest

import qmr_qsim as qq
from qmr_qsim.model.io.files import parse_model, parse_value

PYTHON = {"__builtins__": {}, "pi": math.pi, "cos": math.cos}
PYTHON |= {f.__name__: f for f in (abs, min, max, sum, len, range)}
ATOMS = """0 1 2 -1 0.5 1j 1e308 True 'a' 'a.npy' pi [] [0,1] [[0,1],[1,0]] range(3) linspace(0,1,2)
    X X(0) Sp(1) num(0) ket([0]) ket([0,1]) mixed(1) dicke(2,1) subsystem(0) k None""".split()  # noqa: SIM905
FUNCTIONS = """sqrt exp log sin abs min max len range sum prod linspace X destroy transition dag
    matrix ket dicke mixed thermal mixture tensor subsystem probabilities complex_valued""".split()  # noqa: SIM905
ARITHMETIC = [
    *(f"{{}} {sign} {{}}" for sign in ("+", "-", "*", "/", "%", "//")),
    *("({})", "-{}", "({}) ** 2", "2 ** -cos({})", "abs({})", "min({}, {})", "max([{}, {}])"),
    *("({} if {} < {} else 2)", "[{}, {}][-1]", "sum(k * ({}) for k in range(3) if k != 1)"),
]
ANYTHING = [
    *ARITHMETIC,
    *("{} ** {}", "{} @ {}", "{}[{}]", "{}[{}:{}]", "[{} for k in {}]", "[({}, {})]", "[*{}]"),
    *("({} in {})", "(not {})", "[{} for k, j in {}]"),
    *(f"{name}({', '.join(['{}'] * n)})" for name in FUNCTIONS for n in (1, 1, 2, 3)),
]


def grown(rng, forms, atoms, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(atoms)
    form = rng.choice(forms)
    return form.format(*(grown(rng, forms, atoms, depth - 1) for _ in range(form.count("{}"))))


def test_arithmetic_agrees_with_python():
    rng = random.Random(1)
    for _ in range(500):
        text = grown(rng, ARITHMETIC, ["0", "1", "7", "0.3", "2.5e-1", "pi"], 4)
        try:
            expected = eval(text, PYTHON)
        except ZeroDivisionError:
            with pytest.raises(qq.InputError):
                parse_value(text)
        else:
            assert parse_value(text) == pytest.approx(expected, rel=1e-12, abs=1e-12), text


@pytest.mark.filterwarnings("error", "ignore:.*this is a number:UserWarning")
def test_only_our_errors_come_out(seed=2, rounds=3000):
    rng = random.Random(seed)
    places = ["hamiltonian", "jumps", "blocks", "[observables]\no", "[states]\ns", "[run]\ntimes"]
    for _ in range(rounds):
        text = grown(rng, ANYTHING, ATOMS, rng.choice([1, 1, 2, 3]))
        if rng.random() < 0.2:
            cut = rng.randrange(len(text))
            text = text[:cut] + rng.choice("()[],.^ #\n\\\"'\0é−") + text[cut + rng.randrange(2) :]
        line = f'{rng.choice(places)} = """{text}"""'
        with suppress(qq.QmrError):
            parse_model(f"[system]\ndims = [2, 2]\n{line}", None, {})
        with suppress(qq.QmrError):
            parse_model(f'[system]\ndims = """{text}"""', None, {})
