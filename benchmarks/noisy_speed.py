"""CPU time per circuit of aer-fez, beside AerSimulator.from_backend on the same compiled circuits.

Run as `python -m benchmarks.noisy_speed`. Loading the device is left out on both sides.
"""

import time

from qiskit_aer import AerSimulator

from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from tests.support.aer import open_device, run_on_aer, sample
from tests.support.random_circuits import random_request

SHOTS = 50_000
ROWS = 100
AER_ROWS = 10


def milliseconds_per_row(run, request):
    start = time.process_time()
    run(request)
    return 1000 * (time.process_time() - start) / len(request.shots)


def compare(simulator, width, layers):
    backend = open_device(width, "aer-fez")
    batch, few = (
        random_request(width, layers=layers, rows=rows, shots=SHOTS, routed=False)
        for rows in (ROWS, AER_ROWS)
    )
    first, later = (milliseconds_per_row(lambda r: sample(backend, [r]), batch) for _ in range(2))
    aer = milliseconds_per_row(lambda r: run_on_aer(simulator, backend.compiler, r), few)
    gates = backend.compiled(batch.template).two_qubit_gates
    print(
        f"| {width} | {gates} | {aer:.0f} | {first:.2f} ({aer / first:,.0f}x) "
        f"| {later:.3f} ({aer / later:,.0f}x) |"
    )


def main():
    simulator = AerSimulator.from_backend(fake_backend("fez"))
    sample(open_device(2), [random_request(2)])  # Imports the translator before any timing.
    print(f"Milliseconds per circuit at {SHOTS:,} shots; {ROWS} rows, of which Aer ran {AER_ROWS}.")
    print("| Qubits | CZ | from_backend | First batch, compiling | Later batches |")
    print("|---|---|---|---|---|")
    for width, layers in [(3, 6), (5, 14), (7, 14)]:
        compare(simulator, width, layers)


if __name__ == "__main__":
    main()
