"""The sections of a run's report on its front, and on the trials that it took from earlier runs."""

from functools import partial
from itertools import combinations

from bvqpco_hw.ledger import phrases
from bvqpco_hw.report.figures.front_plots import draw_front
from bvqpco_hw.report.pages.page import Section, Table
from bvqpco_hw.report.results import Results

_MOST_OPEN_ROWS = 20


def describe_front(results: Results) -> Section:
    """Draw each pair of objectives, and list the front's designs."""
    section, objectives = Section("Front"), results.campaign.search.objectives
    if not objectives:
        return section
    front = results.status.front
    listed = "; ".join(f"{name} = {text}" for name, text in objectives.items())
    section.say(
        f"No design beats one of the front in every objective. All are minimised: {listed}."
    )
    if not front:
        section.say("The front is empty: no design is yet known to keep the limits.")
    caption = "The best trials so far"
    if front and front[0].source == "model":
        caption = "The front of the model of this device's trials, whose errors neighbours share"
    caption += ". Bars are 95% intervals, with the device's bias if it was measured."
    if len(objectives) > 2:
        caption += " This is a projection, so points may seem to beat others."
    if results.true_front is None:
        section.say("The classical front is out of reach here, so none is drawn.")
    for number, pair in enumerate(combinations(objectives, 2), 1):
        draw = partial(draw_front, results, names=pair)
        section.draw(f"front-{number}", f"{pair[1]} against {pair[0]}", caption, draw)
    folded = len(front) > _MOST_OPEN_ROWS
    section.tables.append(Table.of("The front", phrases.tabulate_front(front), folded=folded))
    return section


def describe_earlier(results: Results) -> Section:
    """List the designs of `search.start_from`, and the part that each plays."""
    section, earlier = Section("Earlier trials"), results.status.earlier
    if not earlier:
        return section
    section.say("These were bought by earlier runs. Their costs are by this run's objective.")
    columns = [
        ("run", [trial.run for trial in earlier]),
        ("trial", [str(trial.index) for trial in earlier]),
        ("design", [phrases.format_design(trial.design) for trial in earlier]),
        ("cost ± sem", [phrases.format_estimate(trial.cost, trial.sem) for trial in earlier]),
        ("systematic", [phrases.format_number(trial.systematic, 2) for trial in earlier]),
        ("measured on", [trial.measured_on for trial in earlier]),
        ("note", [f"only a guide: {trial.difference}" * trial.guide for trial in earlier]),
    ]
    folded = len(earlier) > _MOST_OPEN_ROWS
    section.tables.append(Table.of("Taken from earlier runs", columns, folded=folded))
    return section
