import json

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.compiler.choice import Compilation, Variant
from qmr_qsim.compiler.options import Options
from qmr_qsim.compiler.search import Candidate, Floor, fewest_gates, search
from qmr_qsim.model.model import derived
from qmr_qsim.reduction.reference import Reference
from tests.compiler import cases
from tests.oracles import example


def offering(gates, floor=0, log=None):
    """A `Floor` has the figures of a program, so it can stand for one."""

    def refine():
        if log is not None:
            log.append(gates)
        if gates is None:
            raise qq.LimitError("too large.")
        yield Floor(gates)

    return Candidate(refine, Floor(floor))


def test_a_candidate_that_cannot_win_is_never_built_and_a_refusal_is_kept():
    log = []
    offers = {"late": (9, 8), "refused": (None, 0), "best": (7, 5), "tie": (7, 6), "dear": (30, 2)}
    outcome = search({name: offering(*offer, log) for name, offer in offers.items()}, fewest_gates)
    assert list(outcome.programs) == ["best", "tie", "dear"]
    assert outcome.refusals == {"refused": "too large."}
    assert log == [None, 30, 7, 7]


def test_one_function_changes_what_the_search_minimises():
    def fewest_qubits(program):
        return program.qubits, program.two_qubit_gates

    hamiltonian = qq.X(0) * qq.Y(1) + qq.Z(0) + 0.6 * qq.X(1)
    model = qq.Model(hamiltonian, [0.5 * qq.Sm(0)], {"z": qq.Z(0)}, {"s": qq.ket([0, 0])})
    times = np.array([4.0])
    given = model, times, Options(error=1e-5), Reference(model, times, 0.01)
    usual, narrow = (
        Compilation(*given, objective).cheapest([Variant(model)]).program
        for objective in (fewest_gates, fewest_qubits)
    )
    assert narrow.qubits < usual.qubits and narrow.two_qubit_gates > usual.two_qubit_gates
    assert cases.aer_error(narrow, model) <= 0.01


@pytest.mark.filterwarnings("ignore:by time")
def test_the_error_budget_lists_what_each_stage_took(tmp_path):
    model = example("xxz_chain", N=3)
    leaky = derived(model, leak=0.002)
    plain, careful = (qq.compile(m, [1.0], method="trotter", order=2) for m in (model, leaky))
    first, *_, last = careful.error_budget
    assert first["basis"] == "estimated" and first["error"] == pytest.approx(0.008)
    assert (last["source"], last["basis"]) == ("Trotter steps", "measured")
    assert careful.steps > plain.steps
    assert sum(item["error"] for item in careful.error_budget) == careful.expected_error <= 0.01
    manifest = json.loads(careful.export(tmp_path).read_text())
    assert manifest["error_budget"] == careful.error_budget


def test_rounding_that_takes_the_whole_error_is_told():
    model = qq.Model(1e15 * qq.X(0), [], {"z": qq.Z(0)}, {"s": qq.ket([0])})
    assert "circuits: rounding in the channel" in qq.compile(model, [1.0], method="exact").notes[0]
