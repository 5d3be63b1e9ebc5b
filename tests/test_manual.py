"""The manual's commands and snippets, run page by page as a reader would."""

import re
import shlex
import textwrap
import tomllib
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

from bvqpco_hw.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "calibration/README.md"]
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)? *```(\w*)\n(.*?) *```", re.DOTALL)
# These need an account or take many minutes, so their options are checked but they are not run.
NOT_RUN = re.compile(
    r"runs/heat\b|runs/qpu|garnet\.json|--cluster|study noise-robustness|runs/noise"
)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def run_command(line):
    arguments = shlex.split(line, comments=True)[1:]
    if NOT_RUN.search(line):
        command = typer.main.get_command(app).commands[arguments[0]]
        command.make_context(arguments[0], arguments[1:])
    else:
        result = CliRunner().invoke(app, arguments)
        assert result.exit_code == 0, f"{line}\n{result.output}"


@every_page
def test_commands_and_snippets_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calibration").mkdir()
    for name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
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


@every_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
            assert anchor in slugs, f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:-1] if f"(docs/{page.name})" not in readme] == []
