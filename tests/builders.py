"""Models for the tests in this folder."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

import qmr_qsim as qq
from qmr_qsim.reduction.step import Context
from tests import oracles

CODE_I = {"Delta": 1, "gamma_0": 0, "kappa_x": 1, "kappa_y": 1}
CODE_IV = {"gamma_1": 1, "gamma_2": 1, "kappa_x": 1, "kappa_y": 1}


load = oracles.example


def step_by(reduction_pass, model, *sides):
    """What one pass finds on its own."""
    context = Context(sides or reduction_pass.sides, np.random.default_rng(0))
    return reduction_pass.attempt(model, context)


def changed(model, **parts):
    fields = {k: getattr(model, k) for k in ("hamiltonian", "jumps", "observables", "states")}
    return qq.Model(**fields | parts, dims=model.dims)


def in_units(model, unit):
    jumps = [unit**0.5 * jump for jump in model.jumps]
    return changed(model, hamiltonian=unit * model.hamiltonian, jumps=jumps)


def hidden(model, seed=0):
    """The model in a random basis with its jumps mixed, and the map that takes a matrix there."""
    basis = unitary_group.rvs(model.levels, random_state=seed)

    def rotated(value):
        return basis @ np.asarray(value) @ basis.conj().T

    jumps = np.array([rotated(jump) for jump in model.jumps])
    if len(jumps) > 1:
        jumps = np.tensordot(unitary_group.rvs(len(jumps), random_state=seed), jumps, 1)
    named = ({k: rotated(v) for k, v in kind.items()} for kind in (model.observables, model.states))
    return qq.Model(rotated(model.hamiltonian), list(jumps), *named), rotated


def as_matrix(operator, model):
    return qq.Model(0, [operator], dims=model.dims).jumps[0].matrix()


def random_model(levels, seed, jumps=2):
    rng = np.random.default_rng(seed)
    h, o, root, *others = rng.normal(size=(3 + jumps, levels, levels, 2)) @ [1, 1j]
    state = root @ root.conj().T
    return qq.Model(h + h.conj().T, others, {"o": o + o.conj().T}, {"s": state / state.trace()})


def superoperator(model):
    return oracles.superoperator(model).toarray()


def miss(found, model):
    """How far a series is from the full model's, by the exponential where that is quick."""
    if model.levels > 8:
        right = qq.simulate(model, found.times).expectations
    else:
        maps = np.array([expm(superoperator(model) * time) for time in found.times])
        right = {
            state: {
                name: maps @ rho.matrix().ravel() @ observable.matrix().T.ravel()
                for name, observable in model.observables.items()
            }
            for state, rho in model.states.items()
        }
    return max(
        np.abs(found.expectations[s][o] - right[s][o]).max() for s in right for o in right[s]
    )
