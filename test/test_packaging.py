"""The wheel, built from the source distribution, holds all that the package needs without a checkout or ROS."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]


def build(what, source, target):
    program = f"from setuptools import build_meta; build_meta.build_{what}({str(target)!r})"
    result = subprocess.run([sys.executable, "-c", program], cwd=source, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return next(target.iterdir())


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    if int(pytest.importorskip("setuptools").__version__.split(".")[0]) < 71:
        pytest.importorskip("wheel")
    scratch = tmp_path_factory.mktemp("packaging")
    for folder in ("robust_sensing_ros", "config"):
        shutil.copytree(ROOT / folder, scratch / "source" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for path in filter(Path.is_file, ROOT.glob("[!.]*")):
        shutil.copy(path, scratch / "source")
    with tarfile.open(build("sdist", scratch / "source", scratch / "sdist")) as archive:
        archive.extractall(scratch / "unpacked", **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    with zipfile.ZipFile(build("wheel", next((scratch / "unpacked").iterdir()), scratch / "wheel")) as archive:
        archive.extractall(scratch / "site")
    return scratch / "site"


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in paths}


def test_the_wheel_has_every_file_of_the_package_and_the_examples_and_nothing_else(wheel):
    wanted = files(ROOT / "robust_sensing_ros") | {f"examples/{name}" for name in files(ROOT / "config")}
    assert files(wheel / "robust_sensing_ros") == wanted
    [info] = [path for path in wheel.iterdir() if path.name != "robust_sensing_ros"]
    assert "robust-sensing = robust_sensing_ros.cli.main:main" in (info / "entry_points.txt").read_text()
    assert any(name.endswith("LICENSE") for name in files(info))


def test_pip_and_rosdep_get_the_same_libraries(wheel):
    metadata = next(wheel.glob("*.dist-info/METADATA")).read_text()
    names = (name.lower() for name in re.findall(r"Requires-Dist: (\w+)[^;\n]*\n", metadata))
    from_pip = {{"pyyaml": "yaml", "pillow": "pil"}.get(name, name) for name in names}
    keys = (each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend"))
    assert from_pip == {key.removeprefix("python3-") for key in keys if key.startswith("python3-")}


def test_away_from_the_checkout_an_example_is_found_and_run_says_how_to_get_ros(wheel, tmp_path):
    without_ros = tmp_path / "libraries"
    without_ros.mkdir()
    for folder in (Path(path) for path in sys.path if "-packages" in path):
        for entry in folder.glob("*"):
            if entry.name not in ("rclpy", "robust_sensing_ros") and not (without_ros / entry.name).exists():
                (without_ros / entry.name).symlink_to(entry)

    def command(*arguments):
        # Without `site`, no editable installation or .pth file can bring the checkout back.
        environment = os.environ | {"PYTHONPATH": f"{wheel}{os.pathsep}{without_ros}"}
        arguments = [sys.executable, "-S", "-m", "robust_sensing_ros", *arguments]
        return subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)

    result = command("run", "paper.yaml", "--out", "out")
    assert (result.returncode, "scripts/ros" in result.stderr) == (2, True), result.stderr
