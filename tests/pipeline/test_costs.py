"""Gate counts that must not get worse, taken from exported files."""

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.compiler.choice import Compilation, Variant
from qmr_qsim.compiler.options import Options
from qmr_qsim.pipeline.selection import select
from qmr_qsim.reduction.reference import Reference
from tests import replay
from tests.compiler.cases import aer_error
from tests.oracles import example, gaussian, hermitian


def chosen(model, times=None, reduce=None, **options):
    times = model.times if times is None else np.array(times)
    return select(model, times, Options(reduce=reduce, **options))


def exported_cost(program, folder):
    program.export(folder, "qpy")
    _, circuits = replay.exported(folder)
    found = max(c.num_qubits for c in circuits), max(map(replay.cx_gates, circuits))
    assert found == (program.qubits, program.two_qubit_gates)
    return found


@pytest.mark.parametrize(
    ("name", "changes", "options", "qubits", "gates"),
    [
        ("central_spin", {}, {}, 2, 2),
        ("central_spin", {"N": 3}, {"times": [0.01, 40.0]}, 2, 2),
        ("central_spin", {"N": 200}, {}, 2, 2),
        ("central_spin_single_axis", {}, {}, 1, 0),
        ("central_spin_thermal", {}, {"max_qubits": 4}, 4, 80),
        ("noiseless_code", {}, {"dynamic": True, "max_qubits": 3}, 3, 22),
        ("repetition_code", {"N": 101}, {}, 1, 0),
        ("superradiance", {}, {"reduce": True}, 3, 4),
        ("tavis_cummings", {}, {"reduce": True}, 4, 30),
    ],
)
def test_whole_programs(name, changes, options, qubits, gates, tmp_path):
    model = example(name, **changes)
    program = chosen(model, **options).program
    found = exported_cost(program, tmp_path)
    assert found[0] <= qubits and found[1] <= gates
    assert qq.validate(program, model).max_error <= 0.01


def step_cost(model, reduce, folder):
    few, more = (chosen(model, [0.4], reduce, order=1, steps=k).program for k in (2, 6))
    costs = exported_cost(few, folder), exported_cost(more, folder)
    return costs[1][0], (costs[1][1] - costs[0][1]) / 4


PUMPED = {"delta": 0, "Lambda": 0.5}


@pytest.mark.parametrize(
    ("name", "changes", "reduce", "cost"),
    [
        ("xxz_chain", {"N": 6}, False, (7, 21)),
        ("xxz_chain", {"N": 6, "Delta": -1.3, "mu": 0.6, "kappa": 0.2}, False, (7, 21)),
        ("central_spin_local", {"N": 16, **PUMPED}, True, (6, 84)),
        ("central_spin_local", {"N": 16, "delta": 0, "Lambda": 0.9, "Ay": -0.2}, True, (6, 84)),
        ("central_spin_local", {"N": 64, **PUMPED}, True, (8, 276)),
    ],
)
@pytest.mark.slow
def test_first_order_steps(name, changes, reduce, cost, tmp_path):
    assert step_cost(example(name, **changes), reduce, tmp_path) == cost


@pytest.mark.parametrize(
    ("name", "changes", "reduce"),
    [("xxz_chain", {"N": 6}, False), ("central_spin_local", {"N": 16, **PUMPED}, True)],
)
def test_those_first_order_steps_validate(name, changes, reduce):
    model = example(name, **changes)
    program = chosen(model, [0.25], reduce, method="trotter", order=1).program
    assert qq.validate(program, model).max_error <= 0.01


@pytest.mark.parametrize("centre", [5, 15])
@pytest.mark.slow
def test_the_centre_can_sit_anywhere(centre, tmp_path):
    bath = [k for k in range(16) if k != centre]
    axes = ((0.3, qq.X, qq.Sx), (0.2, qq.Y, qq.Sy), (-0.4, qq.Z, qq.Sz))
    coupling = sum(c * pauli(centre) * spin(k) for k in bath for c, pauli, spin in axes)
    sites = [[0.6, 0.8j] if k == centre else qq.ket([1]) for k in range(16)]
    jumps, states = [sum(qq.Sp(k) for k in bath) / 2], {"s": qq.tensor(*sites)}
    model = qq.Model(
        qq.Z(centre) + coupling, jumps, {"x": qq.X(centre), "z": qq.Z(centre)}, states, [2] * 16
    )
    assert step_cost(model, True, tmp_path) == (6, 84)


def test_the_sites_of_a_chain_can_come_in_any_order(tmp_path):
    order = [3, 0, 5, 1, 4, 2]
    bonds = (
        qq.X(a) * qq.X(b) + qq.Y(a) * qq.Y(b) + 0.5 * qq.Z(a) * qq.Z(b)
        for a, b in zip(order[1:], order[:-1], strict=True)
    )
    jumps = [qq.Sp(3), 0.7 * qq.Sm(2), 0.3 * qq.Sm(3), 0.9 * qq.Sp(2)]
    model = qq.Model(sum(bonds), jumps, {"z": qq.Z(0)}, {"s": qq.ket([0, 1] * 3)})
    assert step_cost(model, False, tmp_path) == (7, 21)


@pytest.mark.parametrize(
    ("name", "changes", "variant"),
    [
        ("central_spin_local", {"N": 3}, "full"),
        ("xxz_chain", {"N": 3}, "full"),
        ("tavis_cummings", {"N": 2}, "reduced"),
    ],
)
def test_the_default_is_the_cheaper_of_the_two(name, changes, variant):
    model = example(name, **changes)
    default, full = chosen(model, [1.0]), chosen(model, [1.0], reduce=False)
    assert default.variant == variant
    assert default.program.two_qubit_gates <= full.program.two_qubit_gates
    assert aer_error(default.program, model) <= 0.01


def test_a_qubit_budget_can_make_the_dearer_program_the_choice():
    model = example("central_spin_local", N=4, **PUMPED)
    free, tight = (chosen(model, [0.5], max_qubits=most) for most in (None, 4))
    assert (free.variant, tight.variant) == ("full", "reduced")
    assert tight.program.qubits <= 4
    with pytest.raises(qq.LimitError, match="max_qubits is 2"):
        chosen(model, [0.5], max_qubits=2)


def test_a_large_exact_circuit_that_cannot_win_is_only_estimated():
    rng = np.random.default_rng(0)
    jumps = [qq.matrix(gaussian(rng, 2, 2) / 30, k) for k in range(3)]
    hamiltonian = sum(qq.matrix(hermitian(rng, 4), k, k + 1) for k in range(2))
    model = qq.Model(hamiltonian, jumps, {"z": qq.Z(0)}, {"s": qq.ket([0] * 3)}, [2] * 3)
    times = np.array([40.0])
    compilation = Compilation(model, times, Options(error=1e-5), Reference(model, times, 1e-5))
    program = compilation.cheapest([Variant(model)], hurried=True).program
    assert program.method == "trotter"
    assert "an exact circuit is estimated at" in program.notes[0]
