import pickle
from copy import deepcopy

import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qmr_qsim as qq
from tests.oracles import example


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("copy", [pickled, deepcopy])
@pytest.mark.parametrize(
    "settings", [{"method": "exact"}, {"method": "exact", "dynamic": True}, {"steps": 5}]
)
@pytest.mark.parametrize("device", [False, True])
def test_a_copy_runs_and_decodes_as_the_program_does(mixed, line, copy, settings, device):
    backend = AerSimulator.from_backend(line(3, control_flow=True)) if device else None
    program = qq.compile(mixed, [0.4], backend=backend, **settings)
    early = copy(copy(program))
    report = copy(qq.validate(program, mixed))
    assert repr(early) == repr(report.program) == repr(program)
    again = qq.validate(early, mixed)
    assert again.max_error == pytest.approx(report.max_error, abs=1e-12)
    assert again.device_error == pytest.approx(report.device_error, abs=1e-12)
    estimates = copy(early.decode(SamplerV2(seed=1).run(report.program.circuits).result()))
    wanted = report.estimates.expectations["s"]["z"]
    assert estimates.expectations["s"]["z"] == pytest.approx(wanted, abs=0.12)


@pytest.mark.slow
def test_a_program_that_can_only_be_counted_keeps_its_counts():
    program = qq.compile(example("central_spin", N=16), [0.1, 1], error=1e-9, order=1)
    copy = pickled(pickled(program))
    assert copy.steps > 10**9 and copy.cost == program.cost
    with pytest.raises(qq.LimitError, match="steps"):
        copy.circuits  # noqa: B018
