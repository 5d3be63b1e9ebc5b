"""Unitary folding, G -> G (G^-1 G)^m, which multiplies a gate's noise by the scale 2m + 1.

See Giurgica-Tiron et al., arXiv:2005.10921. Backends fold native gates in this order, and
`skeleton.fold` its CZ gates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


def fold_order(gates: Sequence[tuple[int, ...]], factor: int) -> list[tuple[int, bool]]:
    """Fold every gate, given by its qubits, into `factor` gates: G, then G^-1 G again and again.

    Returns each gate of the folded circuit as (index of the original, whether it is inverted).
    Mitiq folds a skeleton of opaque gates, since its converters lose a native circuit's layout.
    """
    import cirq
    from mitiq import zne

    @dataclass(frozen=True)
    class Opaque(cirq.Gate):
        index: int
        inverted: bool = False

        def _num_qubits_(self) -> int:
            return len(gates[self.index])

        def _has_unitary_(self) -> bool:
            return True

        def __pow__(self, exponent: Any) -> "Opaque":
            return Opaque(self.index, not self.inverted) if exponent == -1 else NotImplemented

    if not gates:
        return []
    skeleton = cirq.Circuit(
        Opaque(index).on(*map(cirq.LineQubit, qubits)) for index, qubits in enumerate(gates)
    )
    [folded] = zne.construct_circuits(skeleton, [factor], zne.scaling.fold_all)
    return [(step.gate.index, step.gate.inverted) for step in folded.all_operations()]
