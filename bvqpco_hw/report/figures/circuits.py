"""The circuits that a run asked for: a tally of them, and a drawing of one."""

from collections import defaultdict
from dataclasses import dataclass, field

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.ledger.payloads import Payloads
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.report.figures import style
from bvqpco_hw.report.qasm import GATE_NAMES

DRAWN_LAYERS = 34


@dataclass
class Tally:
    """The circuits of one purpose."""

    sizes: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    """Each distinct template's qubits, two-qubit gates and gates."""
    folds: set[int] = field(default_factory=set)
    circuits: int = 0


def layer_gates(template: Template) -> list[int]:
    """Give each gate the earliest layer in which the wires that it spans are free."""
    free, layers = [0] * template.width, []
    for gate in template.gates:
        span = slice(min(gate.wires), max(gate.wires) + 1)
        layers.append(max(free[span]))
        free[span] = [layers[-1] + 1] * len(free[span])
    return layers


def count_layers(template: Template) -> int:
    """Count the layers of a circuit's drawing."""
    return 1 + max(layer_gates(template), default=-1)


def survey(run: StoredRun) -> dict[str, Tally]:
    """Tally a run's circuits by purpose."""
    tallies: defaultdict[str, Tally] = defaultdict(Tally)
    for job in run.jobs():
        for request in job.requests:
            tally, template = tallies[request.purpose], request.template
            if template.key not in tally.sizes:
                pairs = sum(len(gate.wires) == 2 for gate in template.gates)
                tally.sizes[template.key] = template.width, pairs, len(template.gates)
            tally.folds.add(request.scale)
            tally.circuits += len(request.shots)
    return dict(tallies)


def find_readout(run: StoredRun, trial: int | None) -> Request | None:
    """Find a trial's first readout circuit, as it was before mitigation rewrote it."""
    payloads = Payloads(run.ledger)
    for number in range(run.ledger.get("rounds")):
        for batch in payloads.batches(number):
            for request in batch.asked:
                if request.purpose == "readout" and trial in (None, batch.trial):
                    return request
    return None


def draw_circuit(ax: Axes, template: Template) -> None:
    """Draw a circuit's first layers, and its measurements."""
    layers = layer_gates(template)
    end = min(count_layers(template), DRAWN_LAYERS)
    cut = end < count_layers(template)

    def box(x: float, wire: int, text: str, colour: str) -> None:
        outline = {"boxstyle": "round,pad=0.22", "fc": colour, "ec": "#333333", "lw": 0.6}
        ax.text(x, wire, text, ha="center", va="center", size=7.5, family="monospace", bbox=outline)

    links, controls = [], []
    for gate, x in zip(template.gates, layers, strict=True):
        if x >= end:
            continue
        if len(gate.wires) == 2:
            links.append([(x, wire) for wire in gate.wires])
            controls += links[-1] if gate.name == "CZ" else links[-1][:1]
        if gate.name != "CZ":
            name = GATE_NAMES[gate.name].removeprefix("c").upper()
            box(x, gate.wires[-1], name, "white" if gate.angle is None else "#cfe6f5")
    ax.add_collection(LineCollection(links, colors=style.BLACK, linewidths=1))
    ax.plot([x for x, _ in controls], [y for _, y in controls], "o", color=style.BLACK, ms=4)
    ax.hlines(range(template.width), -0.8, end - 0.3 * cut, color=style.GREY, lw=0.8, zorder=0)
    if cut:
        ax.hlines(range(template.width), end - 0.3, end + 1, color=style.GREY, ls=":", zorder=0)
    for wire in template.measured:
        box(end + cut, wire, "M", "#fbe3b8")
    ax.set(xlim=(-0.8, end + cut + 0.6), ylim=(template.width - 0.5, -0.5))
    ax.set_yticks(range(template.width))
    style.count_along(ax.xaxis)
    style.finish(ax, "layer", "qubit")
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
