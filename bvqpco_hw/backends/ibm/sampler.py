"""Requests as Sampler PUBs, and results as counts. The only user of `SamplerV2`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BasePrimitiveJob, BitArray, PrimitiveResult
from qiskit_ibm_runtime import SamplerV2

from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.circuits.request import Request


def start_sampler(
    mode: Any, compiler: QiskitCompiler, requests: Sequence[Request], options: dict[str, Any]
) -> BasePrimitiveJob:
    """Send one packed job to a backend, a Batch or a Session."""
    pubs = []
    for members in _share_circuits(requests):
        first = requests[members[0]]
        values = np.vstack([compiler.values(requests[index]) for index in members])
        pubs.append((compiler.circuit(first.template, first.fold), values))
    return SamplerV2(mode, options).run(pubs, shots=int(requests[0].shots[0]))


def count_outcomes(result: PrimitiveResult | None, requests: Sequence[Request]) -> list[np.ndarray]:
    """Count the shots that came back, leaving zeros where none did."""
    tables = [np.zeros((len(r.shots), r.template.outcomes), dtype=np.int64) for r in requests]
    for members, pub in zip(_share_circuits(requests), result or [], strict=False):
        rows = [row for index in members for row in tables[index]]
        for row, outcomes in zip(rows, _read_outcomes(pub.join_data()), strict=True):
            row += np.bincount(outcomes, minlength=len(row))
    return tables


def _share_circuits(requests: Sequence[Request]) -> list[list[int]]:
    """Group the requests that run one circuit, so that it is uploaded and loaded once."""
    groups = defaultdict(list)
    for index, request in enumerate(requests):
        groups[request.template, request.fold].append(index)
    return list(groups.values())


def _read_outcomes(bits: BitArray) -> np.ndarray:
    """Turn big-endian bytes into integers, in shape (rows, shots)."""
    weights = 256 ** np.arange(bits.array.shape[-1])[::-1]
    return (bits.array @ weights).reshape(bits.size, bits.num_shots) % (1 << bits.num_bits)
