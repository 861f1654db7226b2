"""The wheel, built and installed away from the checkout, without the network."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.pages import ROOT


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    scratch = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, folder / "source", ignore=scratch)
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "install", *offline]
    subprocess.run([*pip, "--target", folder / "site", folder / "source"], check=True)
    return folder / "site"


def test_it_holds_the_whole_package_and_nothing_else(installed):
    def files(root):
        paths = (root / "beam_dp").rglob("*.*")
        return {path.relative_to(root) for path in paths if path.suffix != ".pyc"}

    assert files(installed) == files(ROOT)
    assert {path.name.partition("-")[0] for path in installed.iterdir()} == {"beam_dp", "bin"}


def test_its_command_runs(installed, tmp_path):
    (tmp_path / "in.csv").write_text("at\n1\n2\n")
    line = "count in.csv --time at --start 0 --end 9 --every 9 --epsilon 1e9 --report out.html"
    printed = subprocess.check_output(
        [installed / "bin" / "beam-dp", *line.split()],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(installed)},
        text=True,
    )
    assert printed.splitlines()[1] == "1970-01-01T00:00:09Z,,2.0,2.0,2.0"
