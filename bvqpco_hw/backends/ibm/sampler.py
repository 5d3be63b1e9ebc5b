"""Requests as Sampler PUBs, and results as counts. The only user of `SamplerV2`."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from qiskit.primitives import BasePrimitiveJob, BitArray, PrimitiveResult
from scipy import sparse

from bvqpco_hw.backends.ibm.side_by_side import SideBySide, register_name
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.counts import table_of_rows

# In the newest clients, the `SamplerV2` at the top submits `executor` jobs, which older clients
# cannot decode. This one runs the service's own `sampler` program.
_SERVER_SIDE = "qiskit_ibm_runtime.server_side"
SamplerV2 = import_module(
    _SERVER_SIDE if find_spec(_SERVER_SIDE) else "qiskit_ibm_runtime"
).SamplerV2


def make_pubs(compiler: SideBySide, requests: Sequence[Request], chains: Sequence[int]) -> list:
    """Give each distinct circuit of a packed job, on the given chains, with its rows and shots."""
    groups = ([requests[index] for index in members] for members in _share_circuits(requests))
    return [(*compiler.pub(group, chains), int(requests[0].shots[0])) for group in groups]


def start_sampler(mode: Any, pubs: list, options: dict[str, Any]) -> BasePrimitiveJob:
    """Send one job to a backend, a Batch or a Session."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return SamplerV2(mode, options).run(pubs)


def count_outcomes(
    results: Sequence[PrimitiveResult], requests: Sequence[Request], chains: int
) -> list[sparse.csr_array]:
    """Count the shots that came back, leaving nothing for the rows and chains that did not run."""
    found: list[dict[tuple[int, int], Any]] = [{} for _ in requests]
    for result in results:
        for members, pub in zip(_share_circuits(requests), result, strict=False):
            rows = [(index, row) for index in members for row in range(len(requests[index].shots))]
            for chain in range(chains):
                if (name := register_name(chain)) in pub.data:
                    read = _read_outcomes(pub.data[name])
                    for (index, row), outcomes in zip(rows, read, strict=True):
                        found[index][row, chain] = np.unique(outcomes, return_counts=True)
    return [
        table_of_rows(own, (len(request.shots), chains, request.template.outcomes))
        for own, request in zip(found, requests, strict=True)
    ]


def _share_circuits(requests: Sequence[Request]) -> list[list[int]]:
    """Group the requests that run one circuit, so that it is uploaded and loaded once."""
    groups = defaultdict(list)
    for index, request in enumerate(requests):
        groups[request.template, request.fold].append(index)
    return list(groups.values())


def _read_outcomes(bits: BitArray) -> np.ndarray:
    """Turn one register's big-endian bytes into integers, in shape (rows, shots)."""
    weights = 256 ** np.arange(bits.array.shape[-1])[::-1]
    return (bits.array @ weights).reshape(bits.size, bits.num_shots) % (1 << bits.num_bits)
