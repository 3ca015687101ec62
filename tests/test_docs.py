"""The docs' snippets, the docstrings, the examples and the benchmarks all run."""

import doctest
import inspect
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import ppbatch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FUNCTIONS = [name for name in ppbatch.__all__ if inspect.isfunction(getattr(ppbatch, name))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def command_lines(page):
    return re.findall(r"^ppbatch (.*)", "".join(blocks(page, "sh")).replace("\\\n", ""), re.MULTILINE)


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    code, said = python(folder, "-m", "ppbatch", "demo")
    assert code == 0, said
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_python_snippets(page, demo_folder, tmp_path):
    (tmp_path / "ppbatch-demo").symlink_to(demo_folder / "ppbatch-demo")
    (tmp_path / "snippets.py").write_text("\n".join(blocks(page, "python")))
    code, said = python(tmp_path, "snippets.py")
    assert code == 0, said


@pytest.mark.parametrize("line", [line for page in PAGES for line in command_lines(page)])
@pytest.mark.slow
def test_command_lines(line, demo_folder):
    code, said = python(demo_folder, "-m", "ppbatch", *shlex.split(line))
    assert code == (3 if "--fail-on-flagged" in line else 0), said


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(ppbatch, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_reference_names_every_argument(name):
    words = set(re.findall(r"\w+", (ROOT / "docs" / "reference.md").read_text()))
    assert {name, *inspect.signature(getattr(ppbatch, name)).parameters} <= words


EXAMPLES = {
    "b10_lives": ["bearing", "fan", "seal", "true_b10"],
    "flood_frequency": ["quantile_0.99", "logpearson3"],
    "latency_histograms": ["cart", "login", "search", "2.048"],
    "nightly_monitor": ["s-17 higher", "s-31 silent"],
    "sensor_fleet": ["shape: (3, 6)", " 17 ", " 256 ", " 640 "],
}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
@pytest.mark.slow
def test_examples(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert [text for text in EXAMPLES[script.stem] if text not in printed] == []


@pytest.mark.slow
def test_the_fleet_benchmark_runs_and_its_peers_agree(tmp_path):
    code, said = python(tmp_path, "-m", "benchmarks.fleet", "--groups", "200", "--folder", tmp_path)
    assert code == 0, said
    assert "The expert peer" in said


@pytest.mark.slow
def test_the_text_benchmark_runs_and_polars_agrees(tmp_path):
    code, said = python(tmp_path, "-m", "benchmarks.text_files", "--groups", "200", "--folder", tmp_path)
    assert code == 0, said
    assert "Spaces, a comment and units" in said
