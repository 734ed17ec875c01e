"""The package works away from its checkout. Its dependencies come from the tests' own environment."""

import os
import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from support import needs
from support.programs import run

ROOT = Path(__file__).parents[2]


def must(*command, **options):
    done = run(command=list(map(str, command)), **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(project):
    must(sys.executable, "-m", "build", "--no-isolation", project)  # by way of the source distribution
    return next(project.glob("dist/*.whl"))


def git_url(project):
    needs.programs("git")
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        must("git", *arguments, cwd=project)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_from_an_install(source, tmp_path):
    project, home = tmp_path / "project", tmp_path / "venv"
    shutil.copytree(ROOT / "ray_hodge", project / "ray_hodge")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, project)
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = home / "bin" / "python"
    must(python, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "-I", source(project))
    shutil.rmtree(project)

    assert must(python, "-c", "import ray_hodge; print(ray_hodge.__file__)", cwd=tmp_path).startswith(str(packages))
    assert "400 trips in 32 classes" in must(home / "bin" / "ray-hodge", "demo", cwd=tmp_path)


STAND_IN = """#!/bin/sh
case "$*" in
"-m venv"*) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
*" ray") exit {lacks_ray} ;;
*" -e "*) echo {name} >chosen ;;
esac
"""


@pytest.mark.parametrize("has_ray", ["python3.12", None])
def test_setup_passes_over_a_python_for_which_ray_has_no_wheel(has_ray, tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("python3", "python3.13", "python3.12", "python3.11", "python"):
        (tmp_path / name).write_text(STAND_IN.format(name=name, lacks_ray=int(name != has_ray)))
        (tmp_path / name).chmod(0o755)
    done = run(command=[tmp_path / "scripts/setup"], env={"PATH": f"{tmp_path}:{os.defpath}"})
    if has_ray:
        assert (done.returncode, (tmp_path / "chosen").read_text()) == (0, "python3.12\n")
    else:
        assert (done.returncode, "for which Ray has a wheel" in done.stderr) == (2, True)
