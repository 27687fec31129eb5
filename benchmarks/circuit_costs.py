"""The cost of ten examples at the default error, as a table. Our programs are also validated."""

import sys
from time import process_time

import qmr_qsim as qq
from benchmarks.compilation import FIRST_EXAMPLES
from benchmarks.stock_qiskit import Stock
from qmr_qsim.compiler.options import Options
from qmr_qsim.pipeline.selection import select
from qmr_qsim.synthesis import count
from tests.oracles import example


def ours(model, reduce, dynamic=False):
    start = process_time()
    program = select(model, model.times, Options(dynamic=dynamic, reduce=reduce)).program
    figures = program.qubits, program.two_qubit_gates, program.depth, len(program.circuits)
    seconds, report = process_time() - start, qq.validate(program, model)
    if not report.passed:
        sys.exit(f"{model.title} failed:\n{report}")
    return figures, seconds, f"{report.max_error:.2g}"


def stock(model):
    start = process_time()
    circuit, circuits = Stock(qq.reduce(model).model, 0.01).cheapest()
    cost = count(circuit)
    return (
        (circuit.num_qubits, cost.two_qubit_gates, cost.depth, circuits),
        process_time() - start,
        "",
    )


def main(names):
    print("| Model | Program | Qubits | CX | Depth | Circuits | Compile, s | Error on Aer |")
    print("| --- | --- |" + " ---: |" * 6)
    ours(example("central_spin", N=2), True)  # so that imports are not timed
    for name in names:
        model = example(name)
        rows = {
            "unreduced": ours(model, False),
            "reduced, stock Qiskit": stock(model),
            "reduced, ours": ours(model, True),
        }
        if model.jumps:
            rows["reduced, ours, `--dynamic`"] = ours(model, True, dynamic=True)
        for place, (program, (figures, seconds, error)) in enumerate(rows.items()):
            cells = [f"`{name}`" * (not place), program, *(f"{figure:,}" for figure in figures)]
            print("|", " | ".join([*cells, f"{seconds:.1f}", error]), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or FIRST_EXAMPLES)
