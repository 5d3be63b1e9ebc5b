"""A device's own error figures, in the one form that calibrations store and Aer simulates."""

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
