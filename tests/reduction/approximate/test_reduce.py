import pickle

import numpy as np
import pytest

import qmr_qsim as qq
from tests.oracles import example, solved_values
from tests.reduction.approximate.nearly import KINDS, case, true_error


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_the_true_error_is_within_the_stated_one(seed):
    model, error = case(seed)
    reduction = qq.reduce(model, error=error)
    assert reduction.error <= error
    assert true_error(reduction) <= reduction.error + 1e-7


def test_one_changed_coupling_is_averaged_away():
    model = example("central_spin", N=4, Ay=3.9)
    reduction = qq.reduce(model, error=1e-2)
    assert max(qq.reduce(model).blocks) > 2 >= max(reduction.blocks)
    assert 0 < true_error(reduction) <= reduction.error <= 1e-2
    assert pickle.loads(pickle.dumps(reduction)).error_budget == reduction.error_budget


def test_the_kept_levels_do_not_depend_on_the_cutoff():
    few, many = (qq.reduce(example("kerr_cavity", levels=n), error=1e-3) for n in (30, 2000))
    assert few.blocks == many.blocks
    assert "of 2,000 levels" in many.passes[0]
    right = solved_values(few.full, few.full.times)
    assert np.abs(solved_values(many.model, few.full.times) - right).max() <= many.error <= 1e-3


def test_a_weak_term_stays_if_it_has_time_to_act():
    swap = 1e-4 * (qq.X(0) * qq.X(1) + qq.Y(0) * qq.Y(1))
    model = qq.Model(qq.Z(0) + qq.Z(1) + swap, [], {"z": qq.Z(0)}, {"s": qq.ket([0, 1])})
    assert qq.reduce(model, error=1e-2, times=[1]).blocks == [1]
    # At this time the swap has come full circle, so only the times before it show the term.
    assert qq.reduce(model, error=1e-2, times=[np.pi / 2e-4]).blocks == [2]


def test_a_saved_model_keeps_its_limits(tmp_path):
    reduction = qq.reduce(example("driven_atom_cavity", levels=6), error=1e-2)
    reduction.model.save(tmp_path / "small.toml")
    model = qq.load(tmp_path / "small.toml")
    assert model.validity == reduction.model.validity
    for use in (qq.simulate, qq.compile):
        with pytest.warns(UserWarning, match="only up to time 4"):
            use(model, [5])
    report = qq.run(model, [1], error=0.03, approximate=False)
    assert report.error_budget[0] == reduction.error_budget[0]
    assert "the approximation is unchecked" in str(report).splitlines()[-1]
    with pytest.raises(qq.InputError, match="approximate"):
        qq.explain(reduction)


@pytest.mark.parametrize("settings", [{"error": 0}, {"error": "small"}, {"times": [1]}])
def test_bad_settings_are_named(settings):
    with pytest.raises(qq.InputError, match=next(iter(settings))):
        qq.reduce(example("central_spin", N=3), **settings)
