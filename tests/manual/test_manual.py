"""The examples of the README and the manual run as written, in order, beside the sample data."""

import os
import re
import shlex
import subprocess
import sysconfig
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from tests.common import ROOT, SAMPLES

BLOCK = re.compile(r"(<!-- (?:not run|output) -->\s*)?^```(\w+)\n(.*?)^```", re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        ("output" if mark else language, code)
        for mark, language, code in blocks
        if "not run" not in mark
    ]


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples(page, cli, tmp_path, monkeypatch, capsys):
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names, printed = {}, ""
    for language, code in examples(page):
        if language == "output":  # of the example before it, with this folder's name left out
            printed = printed.replace(f"{tmp_path}{os.sep}", "").replace(
                str(SAMPLES), "sample_data"
            )
            assert words_of(printed) == words_of(code), f"\n{printed}"
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif code.startswith("#!"):
            run_as_second_of_four_jobs(code)
        elif language == "sh":
            printed = ""
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program in ("atmoref", "make", "pip")  # the last two set up these tests
                if program == "atmoref":
                    printed += cli(*arguments)
        elif file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
    pyplot.close("all")


def words_of(output):
    """A file's size depends on the paths that it records."""
    return re.sub(r"[\d.]+ kB", "kB", output).split()


def run_as_second_of_four_jobs(script):
    slurm = {"SLURM_ARRAY_TASK_ID": "1", "SLURM_ARRAY_TASK_COUNT": "4"}
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    subprocess.run(["bash", "-c", script], env=os.environ | slurm | {"PATH": path}, check=True)
    assert len(list(Path("shared_archive").glob("*.nc"))) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
