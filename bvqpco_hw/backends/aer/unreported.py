"""A profile's [unreported] table: noise that the simulator applies and tells nobody about."""

import zlib
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from bvqpco_hw._schema import Number, Section, Whole

if TYPE_CHECKING:
    import numpy as np

Factor = Annotated[Number, Field(ge=0, le=1000)]
Spread = Annotated[Number, Field(ge=0, le=3)]
Hertz = Annotated[Number, Field(ge=0, le=1e8)]


class Unreported(Section):
    """Each default leaves its effect out. A spread is a normal distribution's deviation."""

    seed: Annotated[Whole, Field(ge=0)] = 0
    """Draws one device. A qubit's or coupler's draws depend only on this and on its number."""
    gate_factor: Factor = 1.0
    """True over reported error, for every pulse."""
    coupler_spread: Spread = 0.0
    """The spread between couplers of the logarithm of true over reported gate error."""
    readout_factor: Factor = 1.0
    """True over reported readout error."""
    readout_drift: Spread = 0.0
    """The spread of the logarithm of true over reported readout error, drawn for each qubit in each
    job."""
    readout_jump_chance: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The chance that, for one job, one qubit in use is misread at `readout_jump_error`."""
    readout_jump_error: Annotated[Number, Field(ge=0, le=0.5)] = 0.2
    """That qubit's readout error during the jump."""
    zz_hz: Hertz = 0.0
    """How far a qubit's frequency moves when its neighbour is excited."""
    detuning_hz: Hertz = 0.0
    """The spread between qubits of the frequency at which an idle one precesses."""
    idle_relaxation: Factor = 0.0
    """An idle qubit's T1 is the reported one divided by this."""
    idle_dephasing: Factor = 0.0
    """An idle qubit's T2 is the reported one divided by this, and stays within twice its T1."""
    rzz_angle: Spread = 0.0
    """The spread between couplers of an RZZ after each two-qubit gate, in radians."""
    rz_angle: Spread = 0.0
    """The spread between couplers of an RZ on each of that gate's qubits, in radians."""
    sx_angle: Spread = 0.0
    """The spread between qubits of an SX pulse's over-rotation, in radians. An X has twice as
    much."""

    @property
    def timed(self) -> bool:
        """Whether any effect depends on when the gates run."""
        return any((self.zz_hz, self.detuning_hz, self.idle_relaxation, self.idle_dephasing))

    def draw(self, key: str, *identity: int) -> float:
        """One qubit's, coupler's or job's value of a key that is a spread."""
        spread: float = getattr(self, key)
        return spread and spread * self.generator(key, *identity).normal()

    def generator(self, key: str, *identity: int) -> "np.random.Generator":
        """A stream that no other effect, qubit or job shares."""
        import numpy as np

        return np.random.default_rng([zlib.crc32(key.encode()), *identity, self.seed])
