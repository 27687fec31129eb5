import re
from pathlib import Path

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.dynamics.cutoffs import times_between, top_level_watch, warn_of_cutoff

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EXAMPLES = Path(__file__).parents[2] / "examples"
A, N = qq.destroy(0), qq.num(0)
KERR = -N + 0.25 * N * (N - 1) + (0.6 + 0.8j) * qq.dag(A) + (0.6 - 0.8j) * A
EXCHANGE = qq.dag(A) * qq.Sm(1) + A * qq.Sp(1)


def model(hamiltonian, jumps, dims, start=None, **keywords):
    state = qq.ket(start or [0] * len(dims))
    return qq.Model(hamiltonian, jumps, {"n": N}, {"start": state}, dims, **keywords)


def peak(system, times, where="the top level of site 0"):
    with pytest.warns(UserWarning, match=f"{where}.*more levels.*modes=") as caught:
        qq.simulate(system, times)
    assert [warning.filename for warning in caught] == [__file__]
    return map(float, re.search(r"reaches (\S+) at time (\S+),", str(caught[0].message)).groups())


def test_a_small_cutoff_warns_with_the_weight_that_qutip_finds():
    system, times = model(KERR, [A], [4]), np.linspace(0, 3, 301)
    hamiltonian, jumps, _, states = system.to_qutip()
    top = qutip.mesolve(hamiltonian, states["start"], times, jumps, e_ops=[qutip.fock_dm(4, 3)])
    weight, time = peak(system, [3])
    assert weight == pytest.approx(top.expect[0].max(), abs=0.005)
    assert time == pytest.approx(times[top.expect[0].argmax()], abs=0.04)


def test_watching_changes_no_value():
    times = [2.9, 0.013, 1.1, 2.9]
    watched, plain = (qq.simulate(model(KERR, [A], [14], modes=m), times) for m in (None, []))
    assert (watched.times.tolist(), list(watched.model.observables)) == (times, ["n"])
    assert_allclose(watched.output("start", "n"), plain.output("start", "n"), atol=1e-9)


def test_a_peak_between_the_times_is_seen():
    # The levels 0, 1 and 2 have the energies 0 and ±√3, so all is back at level 0 by this time.
    period = 2 * np.pi / 3**0.5
    weight, time = peak(model(A + qq.dag(A), [], [3]), [0, period])
    assert (weight, time) == pytest.approx((8 / 9, period / 2), abs=0.03)


def test_a_drive_by_pairs_is_seen_though_it_never_fills_the_top_level():
    weight, _ = peak(model(A**2 + qq.dag(A) ** 2, [], [4]), [2], "the top 2 levels of site 0")
    assert weight == 1


def test_a_jump_can_push_too():
    weight, _ = peak(model(0, [qq.dag(A)], [3]), [1])
    assert weight == pytest.approx((1 - np.exp(-1)) ** 2, abs=0.005)


def test_a_full_top_level_is_quiet_unless_something_can_raise_it():
    qq.simulate(qq.load(EXAMPLES / "tavis_cummings.toml", levels=3))
    assert top_level_watch(model(N, [A], [3], [2])) is None
    qq.simulate(model(EXCHANGE, [A], [3, 2], [2, 1]), [2])
    assert list(peak(model(EXCHANGE, [A], [3, 2], [2, 0]), [2])) == [1, 0]


def test_a_dark_state_pushes_nothing():
    lower = qq.Sm(1) + qq.Sm(2)
    singlet = qq.ket([2, 0, 1]) - qq.ket([2, 1, 0])
    hamiltonian = qq.dag(A) * lower + A * qq.dag(lower)
    found = qq.simulate(qq.Model(hamiltonian, [], {"n": N}, {"s": singlet}, [3, 2, 2]), [1])
    assert_allclose(found.output("s", "n"), 2)


def test_which_sites_are_modes():
    drive = sum(qq.create(k) + qq.destroy(k) for k in range(3)) + qq.Sx(3) + qq.Sx(4)
    jumps = [qq.Sm(3), qq.Sm(4), qq.transition(3, 0, 2)]
    assert model(drive, jumps, [5, 2, 3, 3, 6]).modes == (0, 2)
    assert model(drive, jumps, [5, 2, 3, 3, 6], modes=[1, 0]).modes == (0,)
    for modes, message in ((0, "a list of sites"), ([1], "no site 1"), ([-1], "whole number")):
        with pytest.raises(qq.InputError, match=f"modes: .*{message}"):
            model(KERR, [A], [4], modes=modes)


@pytest.mark.parametrize("levels", [3, 5, 20])
def test_the_modes_of_qutip_are_recognised(levels):
    a = qutip.tensor(qutip.qeye(2), qutip.destroy(levels))
    lower = qutip.tensor(qutip.sigmam(), qutip.qeye(levels))

    def starting(spin):
        state = {"s": qutip.basis([2, levels], [spin, levels - 1])}
        return qq.Model(a.dag() * lower + a * lower.dag(), [0.3 * a], {"n": a.dag() * a}, state)

    qq.simulate(starting(1), [1])
    assert list(peak(starting(0), [1], "the top level of site 1")) == [1, 0]


def test_a_reduced_watch_names_the_original_site():
    b = qq.destroy(1)
    system = model(qq.X(0) + b + qq.dag(b), [b], [2, 3], times=[2])
    reduced = qq.reduce(top_level_watch(system)).model
    assert (reduced.levels, reduced.modes) == (3, ())
    watched = qq.simulate(reduced)
    warn_of_cutoff(watched, 0.9)
    with pytest.warns(UserWarning, match="top level of site 1 .* more than 0.1"):
        warn_of_cutoff(watched, 0.1)


def test_the_tensor_network_watches_too(monkeypatch):
    system = model(KERR + 0.3 * EXCHANGE, [A], [3, 2])
    exact = list(peak(system, [1]))
    monkeypatch.setattr(limits, "SOLVER_ENTRIES", limits.Limit("entries", 10))
    assert list(peak(system, [1])) == pytest.approx(exact, abs=0.02)
    monkeypatch.setattr("qmr_qsim.dynamics.simulation._WATCH_WORK", 0)
    with pytest.warns(UserWarning, match="too large to check the cutoffs"):
        assert qq.simulate(system, [1]).uncertainty < 0.01


@pytest.mark.parametrize("times", [[0], [3, 1e-9, 3], np.geomspace(1e-6, 5, 9), np.arange(500)])
def test_the_times_between_hold_the_asked_ones_and_leave_no_long_gap(times):
    looks = times_between(np.array(times, dtype=float))
    assert set(times) <= set(looks) and len(looks) < len(times) + 200
    assert all(0 < gap < max(times) / 60 for gap in np.diff(looks))


@pytest.mark.parametrize(
    ("hamiltonian", "modes", "version"),
    [(KERR, None, 1), (KERR, [0], 1), (KERR, [], 2), (N * A + qq.dag(N * A), None, 2)],
)
def test_a_saved_model_keeps_its_modes_in_the_lowest_format(tmp_path, hamiltonian, modes, version):
    system, path = model(hamiltonian, [], [5], modes=modes), tmp_path / "model.toml"
    system.save(path)
    assert f"\nformat = {version}\n" in path.read_text("utf-8")
    assert qq.load(path).modes == system.modes == (() if modes == [] else (0,))


def test_a_file_can_list_its_modes(tmp_path):
    path = tmp_path / "qutrit.toml"
    text = '[system]\ndims = [3, 3]\njumps = ["create(0)", "create(1)"]\nmodes = [1]\n'
    path.write_text(text)
    assert qq.load(path).modes == (1,)
    path.write_text(f"format = 1\n{text}")
    with pytest.raises(qq.InputError, match="Write format = 2"):
        qq.load(path)
