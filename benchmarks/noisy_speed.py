"""CPU time per circuit of the noisy simulator, beside AerSimulator on the same compiled circuits.

Run as `python -m benchmarks.noisy_speed [reported] [unreported] [copies] [chain] [wide]`. Loading
the device is left out on both sides, and so is scheduling on Aer's.
"""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from qiskit_aer import AerSimulator

from benchmarks.common import run_parts
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from tests.support.aer import by_density_matrix, open_device, run_on_aer, sample
from tests.support.aer import unreported as table_of
from tests.support.aer_unreported import AerChain
from tests.support.random_circuits import random_request, shifted_rows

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


def chain():
    print("aer-fez-typical, 4 layers: ms a row, and the largest error in a probability.")
    print("| Qubits | Density matrix | Chain, one row | Chain, shifted rows | Exact | As drawn |")
    print("|---|---|---|---|---|---|")
    steady = table_of("aer-fez-typical", readout_drift=0)
    for width in (6, 8, 9, 12):
        backend = open_device(width, "aer-fez", unreported=steady)
        one = replace(bricks(width, 4, 1), shots=np.array([10**15]))
        [exact], [counts] = backend.probabilities([one]), sample(backend, [one])
        start = time.process_time()
        whole = by_density_matrix(backend, one)
        dense = 1000 * (time.process_time() - start)
        single, shifted = (
            milliseconds_per_row(lambda r, backend=backend: sample(backend, [r]), request)
            for request in (one, shifted_rows(one))
        )
        print(
            f"| {width} | {dense:,.0f} | {single:.1f} ({dense / single:,.0f}x) | {shifted:.2f} "
            f"| {abs(exact - whole).max():.0e} | {abs(counts / 10**15 - whole).max():.0e} |"
        )


def wide():
    print(f"aer-fez-typical, 4 layers, {SHOTS:,} shots: seconds for one row.")
    print("| Qubits | Finding a chain | First, compiling | Later | Aer's MPS | Truncation bound |")
    print("|---|---|---|---|---|---|")
    sample(open_device(2, "aer-fez-typical"), [random_request(2)])
    for width in (15, 21, 30, 48):
        start = time.process_time()
        backend, request = open_device(width, "aer-fez-typical"), bricks(width, 4, 1)
        opening = time.process_time() - start
        first, later = (
            milliseconds_per_row(lambda r, backend=backend: sample(backend, [r]), request) / 1000
            for _ in range(2)
        )
        rival = AerChain(backend)
        circuit = rival.circuit(request.template).assign_parameters(rival.values(request)[0])
        start = time.process_time()
        rival.simulator.run(circuit, shots=100, method="matrix_product_state").result()
        aer = (time.process_time() - start) * SHOTS / 100
        bound = backend._true_chip.run([request], 0)[1]
        print(f"| {width} | {opening:.2f} | {first:.2f} | {later:.2f} | {aer:.0f} | {bound:.0e} |")


if __name__ == "__main__":
    run_parts(reported, unreported, copies, chain, wide)
