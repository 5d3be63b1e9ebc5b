"""The manual's commands and snippets, run page by page as a reader would."""

import re
import shlex
import textwrap
import tomllib
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

import bvqpco_hw
from bvqpco_hw.cli.main import app

ROOT = Path(__file__).parents[1]
DOCS, README = ROOT / "docs", ROOT / "README.md"
PAGES = [README, *sorted(DOCS.rglob("*.md")), ROOT / "calibration/README.md"]
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)? *```(\w*)\n(.*?) *```", re.DOTALL)
FIGURE = re.compile(r"(?<![\w.])\$?\d+(?:[,.]\d+)*(?:e-?\d+)?%?")
# These need an account or take over a minute, so their options are checked but they are not run.
NOT_RUN = re.compile(r"runs/(heat|qpu|chip)\b|garnet\.json|bvqpco check")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def read(page):
    return page.read_text(encoding="utf-8")


def run_command(line):
    arguments = shlex.split(line, comments=True)[1:]
    if NOT_RUN.search(line):
        command = typer.main.get_command(app).commands[arguments[0]]
        command.make_context(arguments[0], arguments[1:])
    else:
        result = CliRunner().invoke(app, arguments)
        assert result.exit_code == 0, f"{line}\n{result.output}"


def assert_a_useful_run(folder):
    """The recommendation is near its classical check, and each trial nearer than its baseline."""
    status = bvqpco_hw.status(folder)
    assert status.best.cost == pytest.approx(status.best.classical_cost, rel=0.04)
    for trial in status.trials:
        true = trial.classical_cost
        assert abs(trial.cost - true) < abs(trial.baseline_cost - true)


def assert_that_mitigation_helps(folder):
    groups = bvqpco_hw.study_status(folder).groups
    noisiest = [group for group in groups if group.axes["profile.noise_scale"] == 4]
    raw, mitigated = sorted(noisiest, key=lambda group: len(group.axes["mitigation.methods"]))
    assert mitigated.rms_error.value < raw.rms_error.value / 2
    assert raw.coverage.value < 0.5 < mitigated.coverage.value


CLAIMS = {
    "own-pde.md": lambda: assert_a_useful_run("runs/fin"),
    "first-qpu-campaign.md": lambda: assert_a_useful_run("runs/rehearsal"),
    "noise-study.md": lambda: assert_that_mitigation_helps("runs/study"),
}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(read(page))], ids=lambda page: page.stem
)
def test_commands_and_snippets_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calibration").mkdir()
    for name, language, text in BLOCK.findall(read(page)):
        body = textwrap.dedent(text)
        if language == "toml":
            assert tomllib.loads(body)
        if name and language in ("toml", "python"):
            Path(name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), {"__name__": "__main__"})
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if line.startswith("bvqpco "):
                    run_command(line)
    if page.parent.name == "tutorials":
        CLAIMS[page.name]()


def test_the_demo_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipe = read(ROOT / "Makefile").replace("\\\n", " ")
    command = re.search(r"^demo:.*\n\t\$\(BIN\)/(.*)", recipe, re.MULTILINE)[1]
    run_command(command)
    assert_a_useful_run(command.split()[-1])


@every_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        # `make docs` checks the anchors of the pages that it generates.
        if anchor and "<!-- The build puts" not in read(target):
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
            assert anchor in slugs, f"{file}#{anchor}"


def test_pages_named_outside_the_manual_exist():
    patterns = "bvqpco_hw/**/*.py", "benchmarks/*.py", "examples/*.*", "devices/*.toml"
    files = [file for pattern in patterns for file in ROOT.glob(pattern)]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", read(file))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_the_readmes_figures_are_the_benchmarks():
    """The figures of each result stand on the benchmarks page, in the sections of its subject."""
    sections = re.split(r"^## ", read(DOCS / "reference/benchmarks.md"), flags=re.MULTILINE)
    subjects = {
        "| `block-on-qpu`": "Training without tomography",
        "| `heat`": "Campaigns",
        "| `heat-on-qpu`": "Refinement",
        "- One block": "Training without tomography",
        "- The paper": "Campaigns",
        "- One VQLS cost": "Speed",
        "- Mitigation": "Mitigation",
    }
    results = read(README).split("## Results")[1].split("\n## ")[0].replace("\n  ", " ")
    claims = [line for line in results.splitlines() if line.startswith(("| `", "- "))]
    assert len(claims) == len(subjects)
    for claim, (start, title) in zip(claims, subjects.items(), strict=True):
        assert claim.startswith(start)
        [section] = [own for own in sections if own.startswith(title + "\n")]
        figures = set(FIGURE.findall(re.sub(r"\d+ qubits|95%", "", claim)))
        assert figures and figures <= set(FIGURE.findall(section)), claim
