"""Circuits of approximate models, and the check that stands apart from them."""

from dataclasses import replace

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.compiler import choice
from qmr_qsim.compiler.problem import Problem
from qmr_qsim.dynamics.offsets import with_offsets
from qmr_qsim.model.model import derived
from qmr_qsim.model.operators.terms import bind
from qmr_qsim.pipeline import running, selection
from qmr_qsim.reduction import approximation
from qmr_qsim.reduction.approximation import approximations
from qmr_qsim.reduction.passes.approximate import fitted, levels, light_cone, rounding, sorting
from qmr_qsim.reduction.reference import Reference
from tests.oracles import exact_values, example
from tests.reduction.approximate.nearly import circuit_error
from tests.replay import replayed


def test_a_nearly_symmetric_model_takes_few_gates(tmp_path):
    model = example("central_spin", N=4, Ay=3.9)
    report = qq.run(model, [1])
    assert report.passed
    assert report.program.two_qubit_gates <= 10
    assert report.reduction.error == 0 < report.approximation.error
    assert sum(item["error"] for item in report.error_budget) <= 0.01
    assert "averaged" in str(report)
    report.program.export(tmp_path, "qpy")
    found = replayed(tmp_path)
    values = [[[found[state, name, 1]] for name in model.observables] for state in model.states]
    assert np.abs(values - exact_values(model, [1])).max() <= 0.01


def test_approximation_can_be_forbidden():
    model = example("disordered_emitters", N=4)
    default, exact = (qq.run(model, [1], approximate=allowed) for allowed in (True, False))
    assert exact.approximation is None
    assert default.program.two_qubit_gates < exact.program.two_qubit_gates
    assert max(circuit_error(default), circuit_error(exact)) <= 0.01


def chain(n, observables):
    bonds = sum((1 + 0.3 * (k % 3)) * qq.Z(k) * qq.Z(k + 1) for k in range(n - 1))
    fields = sum(0.7 * qq.X(k) + 0.3 * (k % 2) * qq.Y(k) for k in range(n))
    jumps = [0.5 * qq.Sm(k) for k in range(n)]
    return qq.Model(bonds + fields, jumps, observables, {"up": qq.ket([0] * n)}, times=[0.5])


def test_observables_far_apart_get_circuits_of_their_own():
    model = chain(14, {"sum": 0.25 + qq.Y(0) - 0.5 * qq.Y(13), "end": qq.Z(13)})
    report = qq.run(model, [0.3], method="trotter", order=2)
    assert report.passed
    assert report.program.system_qubits < len(report.approximation.steps[0].model.dims)


def test_a_small_cutoff_is_told():
    with pytest.warns(UserWarning, match="cutoff may be too small"):
        qq.run(example("kerr_cavity", levels=4), [2], reduce=False, error=0.03)


def cavity(size):
    return example("kerr_cavity", levels=size, F=0.35)


def weakly_tilted(n):
    model = example("central_spin", N=n)
    hamiltonian = model.hamiltonian + 1e-4 * qq.X(0)
    return qq.Model(hamiltonian, model.jumps, model.observables, {"s": qq.ket([1] + [0] * (n - 1))})


SPOILED = {
    "levels": ([levels.LEVELS], lambda: cavity(8), 1.5),
    "many levels": ([levels.LEVELS], lambda: cavity(3000), 1.5),
    "fitted": ([fitted.FITTED_BASIS], lambda: cavity(8), 1.5),
    "fitted to many levels": ([levels.LEVELS, fitted.FITTED_BASIS], lambda: cavity(3000), 1.5),
    "sorting": ([sorting.SORTING], lambda: example("disordered_emitters", N=4), 0.3),
    "sorting of many": ([sorting.SORTING], lambda: example("disordered_emitters", N=16), 0.1),
    "rounding": ([rounding.ROUNDED_TERMS], lambda: weakly_tilted(4), 0.5),
    "rounding of many": ([rounding.ROUNDED_TERMS], lambda: weakly_tilted(14), 0.3),
    "light cone": ([light_cone.LIGHT_CONE], lambda: chain(6, {"y": qq.Y(0)}), 0.5),
    "light cone of many": ([light_cone.LIGHT_CONE], lambda: chain(14, {"y": qq.Y(0)}), 0.5),
}


@pytest.mark.parametrize(("passes", "build", "time"), SPOILED.values(), ids=SPOILED)
def test_a_spoiled_pass_fails_the_run(monkeypatch, passes, build, time):
    """The compiler is made to trust the last pass, so only the validation is left to notice."""
    finished, speed = approximation._finished, 1

    def spoiled(chain, end):
        *steps, last = (reduction := finished(chain, end)).steps
        generator = last.model.generator.mapped(lambda part: bind(speed * part, part.dims))
        last = replace(last, model=derived(last.model, generator=generator))
        return replace(reduction, steps=(*steps, last))

    def own_reference(model, offsets, times, options, budget, _):
        reference = Reference(with_offsets(model, offsets), times, options.error)
        return Problem(model, offsets, times, options, budget, reference)

    def last_pass_only(*arguments):
        found = approximations(*arguments)
        return [r for r in found if any(s.name == passes[-1].name for s in r.steps)][:1]

    def no_baseline(*_):
        raise qq.LimitError("it is not wanted here.")

    def final_stage(found, compact):
        return [choice.Variant(found.model)] if found.error_budget else []

    def approximate_only(compilation, variants, probe=None):
        return {c.key: c for c in compilation._methods(compilation.approximate()[0], probe)}

    monkeypatch.setattr(approximation, "APPROXIMATE_PASSES", passes)
    monkeypatch.setattr(approximation, "_finished", spoiled)
    monkeypatch.setattr(selection, "approximations", last_pass_only)
    monkeypatch.setattr(selection, "_stages", final_stage)
    monkeypatch.setattr(choice, "Problem", own_reference)
    monkeypatch.setattr(choice.Compilation, "_candidates", approximate_only)
    monkeypatch.setattr(running, "baseline", no_baseline)
    for speed in (1, 0.4):
        report = qq.run(build(), [time], error=0.02)
        assert report.approximation
        assert report.passed == (speed == 1)
