"""Reduce a model, compile it, and check the circuits against the full model."""

import qmr_qsim as qq

bath = range(1, 5)
exchange = sum(qq.X(0) * qq.X(k) + qq.Y(0) * qq.Y(k) for k in bath)
model = qq.Model(
    hamiltonian=2.1 * qq.Z(0) + exchange,
    jumps=[sum(qq.Sp(k) for k in bath)],
    observables={"z": qq.Z(0)},
    states={"flipped": qq.ket([1, 0, 0, 0, 0])},
)

reduction = qq.reduce(model)
program = qq.compile(reduction.model, times=[0.25, 0.5, 1.0], error=1e-2)
report = qq.validate(program, against=model)
print(reduction, program, report, sep="\n\n")
