import csv

import numpy as np
import pytest

import qmr_qsim as qq
from tests.oracles import TIMES, evolved, example


@pytest.fixture(scope="module")
def solution():
    observables = {"first": qq.subsystem(0), "lower": qq.complex_valued(qq.Sm(1)), "z": qq.Z(1)}
    hamiltonian = qq.X(0) * qq.Y(1) + 0.4 * qq.Z(0) + 0.7 * qq.X(1)
    states = {"s": qq.ket([0, 0]) + 2j * qq.ket([1, 0])}
    model = qq.Model(hamiltonian, [0.5 * qq.Sm(1)], observables, states)
    return qq.simulate(model, [1.0, 0.0, 0.4, 1.0])


def test_states_and_outputs(solution):
    (states,) = evolved(solution.model, solution.times)
    assert solution.density_matrices("s") == pytest.approx(states, abs=1e-10)
    first = np.einsum("taibi->tab", states.reshape(-1, 2, 2, 2, 2))
    assert solution.output("s", "first") == pytest.approx(first, abs=1e-10)
    lower = np.einsum("ij,tji->t", np.kron(np.eye(2), [[0, 0], [1, 0]]), states)
    assert solution.output("s", "lower") == pytest.approx(lower, abs=1e-10)
    weights = np.linalg.eigvalsh(first).clip(1e-300)
    assert solution.purity("s", "first") == pytest.approx((weights**2).sum(axis=1))
    entropy = -(weights * np.log(weights)).sum(axis=1)
    assert solution.entropy("s", "first") == pytest.approx(entropy, abs=1e-9)


def test_block_shares_add_up():
    solution = qq.simulate(qq.reduce(example("central_spin_local")).model, TIMES)
    weights = solution.block_shares("tilted")
    assert weights[0] == pytest.approx([1, 0, 0])
    assert weights.sum(axis=1) == pytest.approx(1)
    assert weights[1:].min() > 0
    shares = solution.block_shares("tilted", "y")
    assert shares.sum(axis=1) == pytest.approx(solution.expectations["tilted"]["y"])


def test_many_independent_entries():
    n = 7
    state = qq.tensor(*[qq.ket([0]) + qq.ket([1])] * n)
    model = qq.Model(0, [qq.Z(k) for k in range(n)], {"x": qq.X(0)}, {"s": state})
    corner = qq.simulate(model, [0.1]).density_matrices("s")[0, 0, -1]
    assert corner == pytest.approx(np.exp(-0.2 * n) / 2**n)


def test_saving(solution, tmp_path):
    solution.save(path := tmp_path / "values.csv")
    solution.save(path)
    rows = [
        row for row in csv.DictReader(path.read_text().splitlines()) if row["observable"] == "z"
    ]
    assert [float(row["value"]) for row in rows] == solution.expectations["s"]["z"].tolist()
    assert [float(row["time"]) for row in rows] == solution.times.tolist()


def test_bad_requests_are_named(solution):
    assert repr(solution).startswith("<Trajectories: 1 state")
    with pytest.raises(qq.InputError, match="no state 'S'"):
        solution.density_matrices("S")
    with pytest.raises(qq.InputError, match="Did you mean 'z'"):
        solution.block_shares("s", "Z")
    with pytest.raises(qq.InputError, match="no initial state"):
        qq.simulate(qq.Model(qq.X(0), observables={"z": qq.Z(0)}), [1])
    with pytest.raises(qq.InputError, match="observables"):
        qq.simulate(qq.Model(qq.X(0), states={"s": qq.ket([0])}), [1])
    with pytest.raises(qq.InputError, match="times"):
        qq.simulate(solution.model, [-1])
    with pytest.raises(qq.LimitError, match="Reduce the model first"):
        qq.simulate(example("central_spin", N=40))


def test_times_beyond_rounding_get_a_warning():
    model = qq.Model(1e9 * qq.X(0), [], {"z": qq.Z(0)}, {"s": qq.ket([0])})
    with pytest.warns(RuntimeWarning, match="rounding"):
        qq.simulate(model, [1e3])
