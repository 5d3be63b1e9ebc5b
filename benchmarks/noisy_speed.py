"""CPU time per circuit of the noisy simulator, beside AerSimulator on the same compiled circuits.

Run as `python -m benchmarks.noisy_speed [reported] [unreported] [copies]`. Loading the device is
left out on both sides, and so is scheduling on Aer's.
"""

import time
from types import SimpleNamespace

from qiskit_aer import AerSimulator

from benchmarks.common import run_parts
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from tests.support.aer import open_device, run_on_aer, sample
from tests.support.aer_unreported import AerChain
from tests.support.random_circuits import random_request

SHOTS = 50_000
ROWS = 100
AER_ROWS = 10


def milliseconds_per_row(run, request):
    start = time.process_time()
    run(request)
    return 1000 * (time.process_time() - start) / len(request.shots)


def bricks(width, layers, rows):
    return random_request(width, layers=layers, rows=rows, shots=SHOTS, routed=False)


def compare(device, rival):
    """`rival` gives Aer's simulator, and what supplies its circuits, for a backend and template."""
    sample(open_device(2), [random_request(2)])  # Imports the transpiler before any timing.
    print(f"{device}: ms a circuit at {SHOTS:,} shots; {ROWS} rows, of which Aer ran {AER_ROWS}.")
    print("| Qubits | CZ | AerSimulator | First batch, compiling | Later batches |")
    print("|---|---|---|---|---|")
    for width, layers in [(3, 6), (5, 14), (7, 14)]:
        backend, batch = open_device(width, device), bricks(width, layers, ROWS)
        first, later = (
            milliseconds_per_row(lambda r, backend=backend: sample(backend, [r]), batch)
            for _ in range(2)
        )
        pair = rival(backend, batch.template)
        aer = milliseconds_per_row(
            lambda r, pair=pair: run_on_aer(*pair, r), bricks(width, layers, AER_ROWS)
        )
        print(
            f"| {width} | {backend.compiled(batch.template).two_qubit_gates} | {aer:.0f} "
            f"| {first:.2f} ({aer / first:,.0f}x) | {later:.3f} ({aer / later:,.0f}x) |"
        )


def reported():
    simulator = AerSimulator.from_backend(fake_backend("fez"))
    compare("aer-fez", lambda backend, _: (simulator, backend.compiler))


def unreported():
    def rival(backend, template):
        chain = AerChain(backend)
        scheduled = chain.circuit(template)
        return chain.simulator, SimpleNamespace(circuit=lambda *_: scheduled, values=chain.values)

    compare("aer-fez-typical", rival)


def copies():
    print("| Qubits | CZ | Chains | Seconds for 100,000 rows | Microseconds a row and chain |")
    print("|---|---|---|---|---|")
    for width, layers in [(3, 4), (4, 6)]:
        backend = open_device(width, "aer-fez-typical", copies="auto")
        sample(backend, [bricks(width, layers, 1)])
        batch, chains = bricks(width, layers, 2000), len(backend.chains)
        each = milliseconds_per_row(lambda r, backend=backend: sample(backend, [r]), batch)
        print(
            f"| {width} | {backend.compiled(batch.template).two_qubit_gates} | {chains} "
            f"| {100 * each:.0f} | {1000 * each / chains:.1f} |"
        )


if __name__ == "__main__":
    run_parts(reported, unreported, copies)
