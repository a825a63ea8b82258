"""Runs the shell blocks of the tutorial in order. A text block is what the one before it must print."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    steps = re.findall(r"```sh\n(.*?)```\n\n```text\n(.*?)\n```", page, re.DOTALL)
    assert len(steps) == page.count("```") / 4 > 0
    python = shlex.quote(sys.executable)
    preamble = f'python3() {{ {python} "$@"; }}\nrobust-sensing() {{ python3 -m robust_sensing_ros "$@"; }}\n'
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), os.getenv("PYTHONPATH", "")])}
    for commands, shown in steps:
        arguments = ["bash", "-eo", "pipefail", "-c", preamble + commands]
        result = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
        assert result.returncode == 0, commands + result.stdout + result.stderr
        pattern = ".*".join(map(re.escape, re.split(r"\n?…\n?", shown)))
        assert re.search(pattern, result.stdout, re.DOTALL), commands + result.stdout
