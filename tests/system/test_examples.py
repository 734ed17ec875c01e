"""The guide and the examples. Of the made-up boats, 9 pass north of both islands, 5 south, and 2 between them."""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from support.programs import run, wait_until
from support.server import Server

ROOT = Path(__file__).parents[2]


def test_the_guide_does_what_it_says(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    guide = (ROOT / "docs" / "guide.md").read_text("utf-8")
    lines = re.findall(r"^ray-hodge (.*)", guide.replace("\\\n", ""), re.M)
    *commands, serve = map(shlex.split, lines)

    results = [run(*command, cwd=tmp_path) for command in commands]
    assert [result.returncode for result in results] == [0] * 5
    first_look, own_question, periods = results[:3]
    assert [first_look.stdout, own_question.stdout] == re.findall(r"```text\n(.*?)```", guide, re.S)
    assert "chose --max-speed" in first_look.stderr
    assert "No route changed beyond chance" in periods.stdout
    assert all((tmp_path / name).stat().st_size for name in ("first.html", "boats.html", "boats.gpkg", "boats.png"))

    fixes = json.loads(re.search(r"/fixes -d '(.*?)'", guide, re.S)[1])
    message = re.search(r"^> (.*)", guide, re.M)[1]
    with Server("boats.network", "boats.state", *serve[2:], cwd=tmp_path) as server:
        server.post(fixes)
        wait_until(lambda: server.lines("/alerts"))
        assert [alert["message"] for alert in server.lines("/alerts")] == [message]


def test_frames(tmp_path):
    done = run(ROOT / "examples" / "frames.py", command=[sys.executable], cwd=tmp_path)
    assert re.findall(r"(\w+) of Seal Island\D+(\d+)", done.stdout) == [("north", "9"), ("south", "7")]
    assert "Boats past Seal Island" in (tmp_path / "boats.html").read_text("utf-8")


def test_alerts(tmp_path):
    done = run(ROOT / "examples" / "alerts.py", command=[sys.executable], cwd=tmp_path)
    events = sorted(line.split(": ")[:2] for line in done.stdout.splitlines())
    assert events == [["off-route", "stray"], ["trip", "ferry"], ["trip", "stray"]]


def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    notebook = nbformat.read(tmp_path / "tour.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.data for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    assert shown[0]["text/plain"].startswith("<Result: 16 trips in 3 classes")
    assert "<table" in shown[0]["text/html"]
    assert "data:image/png" in shown[0]["text/html"]
    assert shown[-1]["text/plain"] == "[('ferry', {'Isle': -1})]"


def test_every_link_in_the_manual_leads_somewhere():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
                assert anchor in anchors, f"{page.name}: {file}#{anchor}"
