"""Runs each guide as a reader would: its blocks in order, in one shell.

A `yaml` block is saved under the name in its first line. A `text` block shows the output of the
block before it.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.object_store import free_port
from tests.processes import ROOT

pytestmark = pytest.mark.slow

GUIDES = ROOT / "docs" / "guides"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:[.,]\d+)*")
SCHEDULER_PORT = "8786"
END_OF_BLOCK = "=== end of block ==="


def as_shell(language, code):
    if language == "python":
        return f"python - <<'END'\n{code}END\n"
    if language == "yaml":
        return f"cat > {code.splitlines()[0].removeprefix('# ')} <<'END'\n{code}END\n"
    assert language == "sh", f"cannot run a block of {language!r}"
    return code


def read_guide(page):
    """The steps to run, and the headline shown for each step that has one, by its index."""
    steps, headlines = [], []
    for language, code in BLOCK.findall(page.read_text()):
        if language == "text":
            headlines.append((len(steps) - 1, code.splitlines()[0]))
        else:
            steps.append(as_shell(language, code))
    return steps, headlines


def run_steps(steps, folder):
    """The standard output of each step. The first command that fails ends the run."""
    script = "".join(f"{step}echo '{END_OF_BLOCK}'\n" for step in steps)
    script = script.replace(SCHEDULER_PORT, str(free_port()))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    out, err = folder / "stdout", folder / "stderr"
    with out.open("w") as stdout, err.open("w") as stderr:
        shell = subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", script],
            cwd=folder,
            env={**os.environ, "PATH": path, "DASK_TEMPORARY_DIRECTORY": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
    try:
        shell.wait(timeout=280)
    finally:
        # The shell leads its own group, which holds whatever the guide left running.
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()
    outputs = out.read_text().split(END_OF_BLOCK)
    assert shell.returncode == 0, f"{steps[len(outputs) - 1]}\n{err.read_text()}"
    return outputs


def without_digits(text):
    return " ".join(NUMBER.sub("#", text).split())


@pytest.mark.parametrize("name", ["README", "trial", "colon", "observational", "production"])
def test_a_guide_runs_as_written_and_prints_what_it_shows(name, tmp_path):
    copy = tmp_path / GUIDES.relative_to(ROOT)
    copy.mkdir(parents=True)
    shutil.copy(GUIDES / "cohorts.py", copy)
    steps, headlines = read_guide((ROOT if name == "README" else GUIDES) / f"{name}.md")
    # The environment that these would make is the one that runs this test.
    steps = [re.sub(r"(?m)^make .*$|\. \.venv/bin/activate && ", "", step) for step in steps]

    outputs = run_steps(steps, tmp_path)

    assert headlines
    for index, headline in headlines:
        assert without_digits(headline) in without_digits(outputs[index]), steps[index]
