"""The section of a run's report on its limits on outputs."""

from functools import partial

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.ledger import phrases
from bvqpco_hw.report.figures import limit_plots
from bvqpco_hw.report.pages.page import Section, Table
from bvqpco_hw.report.results import Results

_MOST_DRAWN = 6


def describe_limits(results: Results) -> Section:
    """Show how far each trial, and the best design, is from each limit."""
    section = Section("Limits on outputs")
    if not results.space.limits:
        return section
    try:
        texts = results.search.limits.texts
    except BvqpcoError as reason:
        section.say(str(reason))
        return section
    section.say(
        "A limit's excess is the side that must be smaller, less the other side. "
        "The limit holds where it is at most zero. Errors include the device's bias if measured."
    )
    if any(t.keeps_limits is not None and t.feasibility is None for t in results.status.trials):
        section.say("Here it was not, so a limit may be broken by more than its error bar shows.")
    for place, text in enumerate(texts[:_MOST_DRAWN]):
        draw = partial(limit_plots.draw_excess, results, place=place)
        section.draw(f"limit-{place + 1}", text, "Each trial's excess, with its 95% bar.", draw)
    try:
        model = results.model
    except BvqpcoError:
        return section
    columns = [
        ("limit", texts),
        ("modelled excess ± error", [phrases.format_estimate(*pair) for pair in model.excesses()]),
        (
            "classical check",
            [phrases.format_number(x, 4) for x in model.check_limits(model.best.design)],
        ),
    ]
    section.tables.append(Table.of("At the best design", columns))
    return section
