"""Turn a model with correlations into one with plain states and observables, and back.

With Bρ = Σ wσ, a correlation is Σ w tr[A σ(t)]. So the unfolded model has each σ as a helper state,
and the two Hermitian halves of A as helper observables. Reduction, solvers and circuits work on
that model, and their results are recombined before the user sees them.

The helper observables are scaled up until the weights of each recombined value add to at most 1
in size. An error that holds for every plain value then holds for the recombined ones too.
"""

from __future__ import annotations

from collections.abc import Container, Hashable

from ..arrays import Array
from ..errors import located
from .correlations import ENDINGS, Correlation
from .model import Model, derived
from .operators.terms import Terms
from .recombination import Recipe, Recombination
from .states.combinations import fingerprint
from .validity import Validity, edited, seal

_HALVES = ("Hermitian", "anti-Hermitian")


def unfolded(model: Model) -> Model:
    """The model with helpers in place of its correlations. With none, it is the model itself."""
    if not model.correlations:
        return model
    states, observables, recipes = dict(model.states), dict(model.observables), {}
    names: dict[Hashable, str] = {}
    for name, correlation in model.correlations.items():
        weights: dict[str, dict[str, complex]] = {}
        for own, state in model.states.items():
            with located(f"observables.{name}"):
                members = correlation.source(own, state)
            weights[own], names[fingerprint(state)] = {}, own
            for number, (weight, member) in enumerate(members, 1):
                fresh = _unused(f"{own}, part {number} after the B of {name}", states)
                helper = names.setdefault(fingerprint(member), fresh)
                states.setdefault(helper, member)
                weights[own][helper] = weights[own].get(helper, 0) + weight
        real, imaginary = (_unused(f"the {h} half of {name}", observables) for h in _HALVES)
        acting = bool(correlation.halves[0].products), bool(correlation.halves[1].products)
        recipes[name] = recipe = Recipe((real, imaginary), acting, weights)
        for helper, half in zip(recipe.halves, correlation.halves, strict=True):
            observables[helper] = _times(recipe.scale, half)
    recombination = Recombination(tuple(model.states), tuple(model.observables), recipes)
    plain = derived(
        model, states=states, observables=observables, correlations={}, recombination=recombination
    )
    if (validity := model.validity) is not None:
        helpers = (name for name in states if name not in model.states)
        plain.validity = Validity(validity.items, (*validity.states, *helpers), validity.last_time)
        changed = edited(model)
        seal(plain, [*changed, *(place for name, place in _places(recipes) if name in changed)])
    return plain


def folded(plain: Model) -> Model:
    """Undo `unfolded`, on a model that may have been reduced since."""
    if (recombination := plain.recombination) is None:
        return plain
    correlations = {}
    for name, recipe in recombination.recipes.items():
        real, imaginary = (_times(1 / recipe.scale, plain.observables[h]) for h in recipe.halves)
        sources = {
            own: (plain.states[own], tuple((w, plain.states[s]) for s, w in weights.items()))
            for own, weights in recipe.weights.items()
        }
        correlations[name] = Correlation((real, imaginary), sources)
    model = derived(
        plain,
        states={name: plain.states[name] for name in recombination.states},
        observables={name: plain.observables[name] for name in recombination.observables},
        correlations=correlations,
        recombination=None,
    )
    if (validity := plain.validity) is not None:
        own = tuple(name for name in validity.states if name in model.states)
        model.validity = Validity(validity.items, own, validity.last_time)
        changed, places = edited(plain), _places(recombination.recipes)
        seal(model, [*changed, *(name for name, place in places if place in changed)])
    return model


def seen(values: Array, plain: Model) -> Array:
    """Values by the model's states and observables, recombined into those that the user sees."""
    recombination = plain.recombination
    if recombination is None or not recombination.fits(plain.states, plain.observables):
        return values
    return recombination.array(values, list(plain.states), list(plain.observables))


def sized(model: Model) -> Model:
    """The unfolded model with an observable for each name in the results, for its size only."""
    plain = unfolded(model)
    if (recombination := plain.recombination) is None:
        return plain
    observables = {name: plain.observables[name] for name in recombination.observables}
    for name, recipe in recombination.recipes.items():
        halves = (plain.observables[half] for half in recipe.halves)
        larger = max(halves, key=lambda half: sum(half.sizes.values()))
        observables |= {name + ending: larger for ending in ENDINGS}
    return derived(plain, observables=observables, recombination=None)


def _places(recipes: dict[str, Recipe]) -> list[tuple[str, str]]:
    """The place of each correlation in a model, with that of its first helper observable."""
    return [(f"observables.{n}", f"observables.{r.halves[0]}") for n, r in recipes.items()]


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "'"
    return name


def _times(factor: float, operator: Terms) -> Terms:
    return Terms({term: factor * value for term, value in operator.products.items()}, operator.dims)
