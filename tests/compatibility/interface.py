"""The public interface of whichever qmr_qsim is imported, as plain data."""

import inspect

import typer.main

import qmr_qsim as qq
from qmr_qsim.cli import app


def parameters(function):
    """Each parameter as its name, its kind and the `repr` of its default, or None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def flags():
    """For each verb, what each flag or positional argument takes and defaults to."""
    found = {}
    for verb, command in typer.main.get_command(app).commands.items():
        found[verb] = {}
        for place, p in enumerate(command.params):
            positional = p.param_type_name == "argument"
            for name in [f"argument {place}"] if positional else p.opts + p.secondary_opts:
                found[verb][name] = {
                    "default": repr(p.default),
                    "required": p.required,
                    "repeats": p.multiple,
                    "switch": getattr(p, "is_flag", False),
                }
    return found


def results(model, study):
    """One object of each documented kind of result, given a small model and a study."""
    report = qq.run(model, reduce=True)
    return {
        "Model": model,
        "Operator": model.hamiltonian,
        "State": next(iter(model.states.values())),
        "Reduction": report.reduction,
        "Trajectories": qq.simulate(model),
        "LinearModel": qq.linear_model(model),
        "SteadyStates": qq.steady_states(model),
        "Program": report.program,
        "DeviceProgram": qq.compile(report.reduction.model, [0.9], backend="generic"),
        "Experiment": report.program.experiments[0],
        "Estimates": report.estimates,
        "Report": report,
        "Study": study,
    }
