"""A device's own error figures, in the one form that calibrations store and Aer simulates."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from bvqpco_hw._schema import Number, Positive, Section, Whole
from bvqpco_hw.backends.layout import DEAD

Probability = Annotated[Number, Field(ge=0, le=1)]
Seconds = Annotated[Number, Field(ge=0)]
Qubit = Annotated[Whole, Field(ge=0, le=10_000)]


class QubitErrors(Section):
    """One physical qubit."""

    qubit: Qubit
    gate_error: Probability
    """The average infidelity of a one-qubit pulse, relaxation included."""
    gate_seconds: Seconds = 0.0
    readout_errors: tuple[Probability, Probability]
    """The chances of misreading a 0 and of misreading a 1."""
    t1_seconds: Positive | None = None
    t2_seconds: Positive | None = None


class CouplerErrors(Section):
    """The native two-qubit gate on one pair, in either direction."""

    qubits: tuple[Qubit, Qubit]
    gate_error: Probability
    gate_seconds: Seconds = 0.0


class DeviceErrors(Section):
    """The qubits in use and the couplers between them; `Backend.gate_errors` dumps this."""

    qubits: tuple[QubitErrors, ...] = ()
    couplers: tuple[CouplerErrors, ...] = ()

    @property
    def alive(self) -> bool:
        """Whether every qubit and coupler is in service."""
        rates = [coupler.gate_error for coupler in self.couplers]
        rates += [max(qubit.gate_error, sum(qubit.readout_errors) / 2) for qubit in self.qubits]
        return all(rate < DEAD for rate in rates)

    def covers(self, other: "DeviceErrors") -> bool:
        """Whether all of `other`'s figures are among these."""
        return {*other.qubits, *other.couplers} <= {*self.qubits, *self.couplers}

    def qubit(self, qubit: int) -> QubitErrors:
        """One qubit's figures."""
        return next(entry for entry in self.qubits if entry.qubit == qubit)

    def error(self, qubits: Collection[int], *, measuring: bool = False) -> float:
        """The chance that a pulse on these qubits errs, or the readout of one."""
        if len(qubits) == 2:
            return next((c.gate_error for c in self.couplers if {*c.qubits} == {*qubits}), 1.0)
        entry = self.qubit(*qubits)
        return sum(entry.readout_errors) / 2 if measuring else entry.gate_error

    def on(self, qubits: Collection[int]) -> "DeviceErrors":
        """Keep some qubits and the couplers between them."""
        return DeviceErrors(
            qubits=tuple(entry for entry in self.qubits if entry.qubit in qubits),
            couplers=tuple(entry for entry in self.couplers if {*entry.qubits} <= {*qubits}),
        )

    def scaled(self, factor: float) -> "DeviceErrors":
        """Multiply every rate, up to that of pure chance, and divide T1 and T2."""
        qubits = (
            QubitErrors(
                qubit=entry.qubit,
                gate_error=min(factor * entry.gate_error, 0.5),
                gate_seconds=entry.gate_seconds,
                readout_errors=tuple(min(factor * rate, 0.5) for rate in entry.readout_errors),
                t1_seconds=entry.t1_seconds / factor if factor and entry.t1_seconds else None,
                t2_seconds=entry.t2_seconds / factor if factor and entry.t2_seconds else None,
            )
            for entry in self.qubits
        )
        couplers = (
            entry.model_copy(update={"gate_error": min(factor * entry.gate_error, 0.75)})
            for entry in self.couplers
        )
        return DeviceErrors(qubits=tuple(qubits), couplers=tuple(couplers))
