"""The [vqls] defaults of a problem on axes, which must suit a grid of any size."""

from contextlib import suppress
from typing import Any

from bvqpco_hw._schema import validate
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.kinds import in_memory
from bvqpco_hw.problems.kinds.load import ProblemSource, build_problem
from bvqpco_hw.problems.kronecker import KroneckerProblem
from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings

_DESIGNS_TRIED = 4
_BRICK_QUBITS, _EXACT_BRICK_QUBITS = 6, 8
"""Past the first, a brick circuit that covers every state is slower and deeper than multigrid. Up
to the second, an exact device still gets it, for answers that are right to rounding."""
_COVERED_QUBITS = 5
"""Up to here a device can afford such a circuit, which the global and local costs do best with."""
_OTHER_COSTS = {"normalised", "error_constant"}


def with_defaults(
    vqls: VqlsSettings, readout: ReadoutSettings, source: ProblemSource, *, exact: bool
) -> VqlsSettings:
    """Fill in what the campaign leaves open for a `pde` or a `KroneckerProblem`.

    That is no tomography, the energy cost if A is symmetric positive definite, and an ansatz
    whose angles grow with the qubits and not with the unknowns.
    """
    vqls = _choose(vqls, readout, source, exact)
    for key in ("warm_shots", "warm_iterations"):
        if getattr(vqls, key) and vqls.train_on == "device" and vqls.tomography:
            raise InputError(f"vqls.{key} needs tomography = false. Set that, or remove it.")
    return vqls


def _choose(
    vqls: VqlsSettings, readout: ReadoutSettings, source: ProblemSource, exact: bool
) -> VqlsSettings:
    if source["problem"]["kind"] not in ("pde", "python", in_memory.KIND):
        return vqls
    problem, space = build_problem(source)
    if not isinstance(problem, KroneckerProblem):
        return vqls
    systems, given = [], vqls.model_fields_set
    for design in [space.centre(), *space.sample(_DESIGNS_TRIED, 0)]:
        with suppress(DesignFailed):
            systems.append(problem.system(design))
    if not systems:
        return vqls
    qubits, on_device = systems[0].qubits, vqls.train_on == "device"
    chosen: dict[str, Any] = {"tomography": vqls.refinements > 0}
    tomography = vqls.tomography if "tomography" in given else chosen["tomography"]
    allowed = not (tomography and (on_device or vqls.refinements)) and not given & _OTHER_COSTS
    allowed = allowed and readout.method not in ("hadamard", "swap")
    if allowed and all(system.spectrum.positive_definite for system in systems):
        chosen["cost"] = "energy"
    cost = vqls.cost if "cost" in given else chosen.get("cost")
    if on_device and not tomography and (cost == "energy" or qubits > _COVERED_QUBITS):
        chosen["ansatz"] = "axes"
    plain = vqls.layers is None and vqls.optimizer == "gauss-newton" and not vqls.normalised
    if (
        not on_device
        and plain
        and cost != "local"
        and qubits > (_EXACT_BRICK_QUBITS if exact else _BRICK_QUBITS)
    ):
        chosen["ansatz"] = "multigrid"
    settings = validate(VqlsSettings, chosen | {key: getattr(vqls, key) for key in given}, "[vqls]")
    if vqls.refinements:
        systems[0].require_small("Refinement", "Set vqls.refinements = 0.")
    if on_device and tomography:
        systems[0].require_small("Tomography", "Set vqls.tomography = false.")
    return settings
