"""The build's driver, on a recipe whose steps take no time."""

import os
import shutil
import subprocess

from support import ROOT

RECIPE = """
system_packages=()
programs=()
use_mpi() { :; }
steps=("one:the first" "two:the second")
step_one() { echo ran >>"$venv/count"; }
step_two() { [[ -e $here/mended ]] || { echo "No space left on device"; false; }; touch "$venv/reached"; }
"""


def test_a_failed_build_names_its_cause_and_resumes(tmp_path):
    build, stack = shutil.copy(ROOT / "scripts" / "stack" / "build", tmp_path), tmp_path / "stack"
    (tmp_path / "recipe.sh").write_text(RECIPE)
    failed = subprocess.run([build, stack], capture_output=True, text=True)
    assert failed.returncode == 1
    assert "building two failed: the disk is full" in failed.stderr
    assert not (stack / "reached").exists()

    (tmp_path / "mended").touch()
    subprocess.run([build, stack], check=True)
    assert (stack / "count").read_text() == "ran\n"
    assert (stack / "stamps" / "complete").exists()


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "mine").touch()
    done = subprocess.run([ROOT / "scripts" / "stack" / "build", tmp_path], capture_output=True, text=True)
    assert "is not empty" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


def test_a_package_that_apt_lacks_is_named_with_the_next_step(tmp_path):
    build = shutil.copy(ROOT / "scripts" / "stack" / "build", tmp_path)
    (tmp_path / "recipe.sh").write_text(
        RECIPE.replace("system_packages=()", "system_packages=(libno-such-dev)")
    )
    for name, body in (("apt-get", ""), ("apt-cache", "echo 'Candidate: (none)'"), ("sudo", 'exec "$@"')):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    said = subprocess.run([build, tmp_path / "stack"], capture_output=True, text=True, env=path).stderr
    assert "apt does not offer libno-such-dev" in said
    assert "add-apt-repository universe" in said
