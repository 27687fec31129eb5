"""Approximations of driven models miss no pulse, however short and late."""

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.reduction.passes.approximate.rounding import ROUNDED_TERMS
from qmr_qsim.reduction.passes.approximate.sorting import SORTING
from qmr_qsim.reduction.reference import Reference
from qmr_qsim.reduction.step import SIDES, Context
from tests.oracles import pass_names, solved_values

A = qq.destroy(0)
START, WIDTH = 2.7001, 1e-4
TIMES = [0, 1, START + WIDTH, START + 2 * WIDTH, 3]


def pulse(area, start=START):
    return f"{area / WIDTH} * ({start} < t < {start + WIDTH})"


def kicked_cavity(levels, back):
    """With `back`, a second kick undoes the first, so that only times between the two show it."""
    kicks = f"{pulse(1.2)} - {back} * {pulse(1.2, START + WIDTH)}"
    hamiltonian = [0.3 * qq.num(0), [A + qq.dag(A), kicks]]
    return qq.Model(
        hamiltonian, [0.4 * A], {"n": qq.num(0)}, {"s": qq.ket([0])}, [levels], times=[3]
    )


def first_step(reduction_pass, model):
    return reduction_pass.attempt(model, Context(SIDES, np.random.default_rng(0), np.array([3.0])))


def miss(first, second):
    return np.abs(solved_values(first, TIMES) - solved_values(second, TIMES)).max()


@pytest.mark.parametrize(("levels", "back"), [(14, 0), (300, 1)])
def test_enough_levels_are_kept_for_a_short_late_kick(levels, back):
    reduction = qq.reduce(kicked_cavity(levels, back), error=1e-2)
    found = solved_values(reduction.model, TIMES)[0, 0]
    assert max(reduction.blocks) < 12
    assert found[2] == pytest.approx(1.2**2, abs=reduction.error + 1e-4)
    assert miss(reduction.model, kicked_cavity(20, back)) <= reduction.error <= 1e-2


def test_a_stand_in_has_room_for_the_kick():
    stand_in = Reference(kicked_cavity(300, 1), np.array([3.0]), 1e-2).truncation
    assert miss(stand_in.model, kicked_cavity(25, 1)) <= stand_in.uncertainty


def test_a_cutoff_that_is_too_small_only_during_a_pulse_is_told():
    with pytest.warns(UserWarning, match="cutoff may be too small.*at time 2.7"):
        qq.simulate(kicked_cavity(4, 1))


def test_a_weak_part_is_left_out_by_its_area_and_not_by_its_height():
    def model(area):
        swap = [qq.X(0) * qq.X(1) + qq.Y(0) * qq.Y(1), pulse(area)]
        return qq.Model([qq.Z(0) + qq.Z(1), swap], [], {"z": qq.Z(0)}, {"s": qq.ket([0, 1])})

    weak, strong = (first_step(ROUNDED_TERMS, model(area)) for area in (1e-3, 0.3))
    assert not weak.model.generator.is_driven
    assert weak.bound == pytest.approx(2 * 2 * 1e-3, rel=1e-3)
    assert 0.5 < miss(strong.model, model(0.3)) <= strong.bound
    assert qq.reduce(model(0.3), error=1e-2, times=[3]).blocks == [2]


def spread_star(size, seed):
    rng, bath = np.random.default_rng(seed), range(1, size)
    spread = 1 + 2e-3 * rng.normal(size=(4, size))
    flips = sum(spread[0, k] * (0.4 + 0.3j) * qq.Sp(0) * qq.Sm(k) for k in bath)
    fields = sum(spread[1, k] * qq.X(k) for k in bath)
    hamiltonian = [qq.Z(0), [flips + qq.dag(flips), "cos(2*t)"], [fields, pulse(0.7)]]
    jumps = [[0.4 * spread[2, k] * qq.Sm(k), "sqrt(1 + t)"] for k in bath]
    jumps.append([0.2 * qq.Sm(0), [sum(0.2 * spread[3, k] * qq.Sp(k) for k in bath), "exp(2j*t)"]])
    start = qq.ket([0] + [1] * (size - 1))
    return qq.Model(hamiltonian, jumps, {"z": qq.Z(0), "x": qq.X(0)}, {"s": start}, [2] * size)


@pytest.mark.parametrize("reduction_pass", [SORTING, ROUNDED_TERMS])
@pytest.mark.parametrize("seed", range(2))
def test_the_bounds_on_changed_couplings_hold(reduction_pass, seed):
    model = spread_star(4, seed)
    step = first_step(reduction_pass, model)
    assert 1e-7 < miss(step.model, model) <= step.bound < 1


def test_nearly_identical_driven_spins_are_sorted():
    reduction = qq.reduce(first_step(SORTING, spread_star(7, 0)).model, "observables")
    assert reduction.blocks == [14, 10, 6, 2]


def test_the_light_cone_of_a_driven_chain():
    size = 7
    bonds = sum(0.3 * qq.Z(k) * qq.Z(k + 1) for k in range(size - 1))
    fields = sum((1 + 0.1 * k) * qq.X(k) + 0.2 * k * qq.Z(k) for k in range(size))
    hamiltonian = [[bonds, "t / 3"], [fields, f"0.5 + {pulse(0.4)}"]]
    model = qq.Model(hamiltonian, [], {"z": qq.Z(0)}, {"s": qq.ket([0] * size)})
    step = qq.reduce(model, "observables", error=1e-2, times=[3])
    assert pass_names(step)[0] == "light cone"
    assert miss(step.model, model) <= step.error <= 1e-2
