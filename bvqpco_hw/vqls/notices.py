"""What a user should know about a trial's result."""

from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.verdict import Verdict

_DROWNED = 0.4


def training_notices(verdict: Verdict, reason: str, settings: VqlsSettings) -> list[str]:
    """Flag a solve that did not converge."""
    if verdict.converged:
        return []
    fix = "vqls.shots" if settings.train_on == "device" else "vqls.restarts"
    return [
        f"VQLS did not converge ({reason}), and the standard error includes its effect. "
        f"Raise {fix}, vqls.iterations or vqls.layers."
    ]


def readout_notices(settings: ReadoutSettings, *, fidelity: float, resolved: bool) -> list[str]:
    """Flag a readout that loses the sign or the signal."""
    notices = []
    if settings.method == "swap":
        notices.append(
            "The SWAP test measures squared overlaps and loses the sign: each output's measured "
            'part is taken to be positive. readout.method = "interference" keeps it.'
        )
    if fidelity < _DROWNED:
        notices.append(
            f"Noise has drowned the signal: fewer than {_DROWNED:.0%} of the readout's shots are "
            "expected to be free of errors. Use a smaller grid or a quieter device."
        )
    if not resolved:
        notices.append(
            "The readout's denominator cannot be told from zero, so this value is not resolved. "
            "Raise readout.shots, or use a quieter device."
        )
    return notices
