"""Noiseless simulation along the chain, whose cost is set by the entanglement across each cut.

Gates are applied to a matrix product state (Vidal, quant-ph/0301063), for all rows of angles at
once. Nothing is dropped but Schmidt values at the level of rounding, so the result is exact.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import lru_cache

import numpy as np

from bvqpco_hw.circuits.mps.state import MatrixProductState
from bvqpco_hw.circuits.mps.trains import svd
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.statevector import gate_matrix, split_template
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import InputError

MAX_RANK = 256
"""The largest Schmidt rank. Every circuit of 17 qubits keeps to it, at up to 0.2 s a gate."""
_MAX_NUMBERS = 1 << 27
"""The most numbers in the states of one request, 1 GB of them."""
_NOISE = 1e-13
"""Smaller Schmidt values are rounding noise, which reaches 1e-14 after a thousand gates."""
_SWAPPED = [0, 2, 1, 3]


def simulate_chain(requests: Sequence[Request]) -> list[MatrixProductState]:
    """Compute each request's states, running a shared ansatz once per row of angles.

    Raises:
        InputError: If a circuit is too entangled.
    """
    heads: dict[tuple[Template, tuple[int, ...], int, bytes], _Chain] = {}
    states = []
    for request in requests:
        template, (rows, varying) = request.template, request.angles.shape
        (head, tail), order = split_template(template, varying), _site_order(template)
        parameters = request.parameter_rows()
        key = (head, order, rows, parameters[:, : head.parameters].tobytes())
        if key not in heads:
            heads[key] = _Chain(order, rows).evolved(head.gates, parameters)
        states.append(heads[key].evolved(tail, parameters[:1]).state(template.measured))
    return states


def chain_states(gates: Sequence[Gate], qubits: int, rows: np.ndarray) -> MatrixProductState:
    """Simulate gates for rows of angles, in shape (rows, slots), with wire k at site k."""
    return _Chain(range(qubits), len(rows)).evolved(gates, rows).state(range(qubits))


@lru_cache(maxsize=256)
def _site_order(template: Template) -> tuple[int, ...]:
    """Lay the wires along the chain: in order, or with two registers interleaved.

    An overlap test joins each wire of one register to its twin in the other. With the registers
    end to end, each such gate would double the rank between them.
    """
    wires, half = range(template.width), template.width // 2
    zipped = sorted(wires, key=lambda wire: wire % half if wire < 2 * half else wire)
    pairs = {frozenset(gate.wires) for gate in template.gates if len(gate.wires) == 2}
    orders = tuple(wires), tuple(zipped)
    return min(orders, key=lambda own: sum(abs(own.index(a) - own.index(b)) for a, b in pairs))


class _Chain:
    """Tensors that are left-canonical before the site `_centre`, and right-canonical after it."""

    def __init__(self, order: Iterable[int], rows: int) -> None:
        self._sites = {wire: site for site, wire in enumerate(order)}
        zero = np.tile(np.eye(1, 2).reshape(1, 1, 2, 1), (rows, 1, 1, 1))
        self._tensors, self._centre, self._truncation = [zero] * len(self._sites), 0, 0.0

    def evolved(self, gates: Iterable[Gate], rows: np.ndarray) -> "_Chain":
        """Apply gates to a copy. Successive gates on one pair of wires are applied as one."""
        chain = copy(self)
        chain._tensors = list(self._tensors)
        pair: list[int] = []
        fused, by_slot = np.eye(4), rows.T
        for gate in gates:
            sites, matrix = [self._sites[wire] for wire in gate.wires], gate_matrix(gate, by_slot)
            if len(sites) == 2:
                if sorted(sites) != pair:
                    chain._apply(pair, fused)
                    pair, fused = sorted(sites), np.eye(4)
                fused = (matrix if sites == pair else matrix[_SWAPPED][:, _SWAPPED]) @ fused
            elif sites[0] in pair:
                before = 1 << pair.index(sites[0])
                turned = matrix[..., None, :, :] @ fused.reshape(-1, before, 2, 8 // before)
                fused = turned.reshape(-1, 4, 4)
            else:
                chain._tensors[sites[0]] = matrix[..., None, :, :] @ chain._tensors[sites[0]]
        chain._apply(pair, fused)
        return chain

    def state(self, measured: Iterable[int]) -> MatrixProductState:
        """Finish, with these wires measured in this order."""
        self._move_centre(0)
        places = {wire: place for place, wire in enumerate(measured)}
        by_site = tuple(places.get(wire, -1) for wire in self._sites)
        return MatrixProductState(tuple(self._tensors), by_site, self._truncation)

    def _apply(self, pair: list[int], matrix: np.ndarray) -> None:
        """Apply a two-qubit gate, in shape (4, 4) or (rows, 4, 4), to two sites."""
        if not pair:
            return
        (first, last), tensors = pair, self._tensors
        self._move_centre(min(max(self._centre, first), last))
        if last > first + 1:
            self._apply_distant(first, last, matrix)
            return
        rows, left, right = *tensors[first].shape[:2], tensors[last].shape[-1]
        both = tensors[first].reshape(rows, 2 * left, -1) @ tensors[last].reshape(
            rows, -1, 2 * right
        )
        both = matrix[..., None, :, :] @ both.reshape(rows, left, 4, right)
        weighted, basis = self._split(both.reshape(rows, 2 * left, 2 * right), last)
        tensors[first] = weighted.reshape(rows, left, 2, -1)
        tensors[last], self._centre = basis.reshape(rows, -1, 2, right), first

    def _apply_distant(self, first: int, last: int, matrix: np.ndarray) -> None:
        """Write the gate as sum_k P_k (x) Q_k, carry k along the sites between, and compress."""
        tensors, rows = self._tensors, len(self._tensors[0])
        table = matrix.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
        firsts, values, lasts = np.linalg.svd(table)
        count = int(np.sum(values > 1e-14, axis=1).max())
        firsts = (firsts * values[:, None])[:, :, :count].reshape(-1, 2, 2, count)
        lasts = lasts[:, :count].reshape(-1, count, 2, 2)
        for site in range(first, last + 1):
            own, left = tensors[site], tensors[site].shape[1] * (count if site > first else 1)
            if site == first:
                own = np.einsum("...stk,...atb->...askb", firsts, own)
            elif site == last:
                own = np.einsum("...kst,...atb->...kasb", lasts, own)
            else:
                own = np.einsum("kl,rasb->rkaslb", np.eye(count), own)
            tensors[site] = own.reshape(rows, left, 2, -1)
        self._centre = first
        self._move_centre(last)
        for site in range(last, first, -1):
            own = tensors[site]
            weighted, basis = self._split(own.reshape(rows, own.shape[1], -1), site)
            tensors[site] = basis.reshape(rows, -1, 2, own.shape[-1])
            tensors[site - 1] = tensors[site - 1] @ weighted[:, None]
        self._centre = first

    def _split(self, tables: np.ndarray, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """Factor each row's matrix as (U S) V, without the Schmidt values that are noise."""
        try:
            left, values, right = np.linalg.svd(tables, full_matrices=False)
        except np.linalg.LinAlgError:  # The quick driver fails on a rare matrix.
            left, values, right = map(np.array, zip(*map(svd, tables), strict=True))
        rank = int(np.sum(values > _NOISE, axis=1).max())
        if rank > MAX_RANK or sum(own.size for own in self._tensors) > _MAX_NUMBERS:
            many = f", in each of {len(tables):,} rows" if rank <= MAX_RANK else ""
            raise InputError(
                f"This circuit of {len(self._sites)} qubits is too entangled to simulate: its "
                f"Schmidt rank reaches {rank} after the first {cut} of them{many}. The limits are "
                f"a rank of {MAX_RANK} and 1 GB. Use fewer layers, or a coarser grid."
            )
        self._truncation += float(np.linalg.norm(values[:, rank:], axis=1).max())
        return left[:, :, :rank] * values[:, None, :rank], right[:, :rank]

    def _move_centre(self, goal: int) -> None:
        tensors, rows = self._tensors, len(self._tensors[0])
        for site in range(self._centre, goal):
            own, after = tensors[site], tensors[site + 1]
            basis, rest = np.linalg.qr(own.reshape(rows, -1, own.shape[-1]))
            tensors[site] = basis.reshape(rows, own.shape[1], 2, -1)
            after = rest @ after.reshape(rows, after.shape[1], -1)
            tensors[site + 1] = after.reshape(rows, rest.shape[1], 2, -1)
        for site in range(self._centre, goal, -1):
            own = tensors[site]
            basis, rest = np.linalg.qr(own.reshape(rows, own.shape[1], -1).swapaxes(1, 2))
            tensors[site] = basis.swapaxes(1, 2).reshape(rows, -1, 2, own.shape[-1])
            tensors[site - 1] = tensors[site - 1] @ rest.swapaxes(1, 2)[:, None]
        self._centre = goal
