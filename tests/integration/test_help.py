"""The Python interface explains itself: in `help()`, in its messages, and in a notebook."""

import ast
import base64
import doctest
import inspect
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import results
from support.domains import GATES, ISLAND, NORTH, classify
from support.programs import invoke
from support.server import fixes, island_network

import ray_hodge
from ray_hodge import InputError
from ray_hodge.base import options
from ray_hodge.base.spelling import naming_options, respell_options

PUBLIC = {name: getattr(ray_hodge, name) for name in ray_hodge.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
METHODS = {
    f"{name}.{method}": each
    for name, kind in PUBLIC.items()
    for method, each in vars(kind).items()
    if inspect.isfunction(each) and not method.startswith("_")
}
DOCUMENTED = PUBLIC | METHODS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_each_argument_and_has_an_example(name):
    text = inspect.getdoc(FUNCTIONS[name])
    assert [each for each in inspect.signature(FUNCTIONS[name]).parameters if f"\n    {each}: " not in text] == []
    assert "Example:" in text
    assert "Returns:" in text or name == "stop"
    assert "Raises:" in text or name == "class_numbers"


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("classify", options.CLASSIFYING),
        ("routes", options.ROUTING),
        ("build", options.BUILDING),
        ("Network.classify", options.TRIP_RULES),
        ("Network.stream", options.STREAMING),
    ],
)
def test_keywords_are_the_flags_and_each_is_explained(name, group):
    parameters = inspect.signature(DOCUMENTED[name]).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert keywords == set(group) - {"gate", "zone"}
    assert all(f"\n    {keyword}: " in DOCUMENTED[name].__doc__ for keyword in keywords)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_examples_print_what_they_say(name, tmp_path, monkeypatch):
    text = DOCUMENTED[name].__doc__
    assert text, "it has no docstring"
    if ">>>" in text:
        monkeypatch.chdir(tmp_path)
        with ray_hodge.load(island_network(tmp_path).rename("isle.network"), engine="local") as network:
            test = doctest.DocTestParser().get_doctest(text, {"ray_hodge": ray_hodge, "network": network}, name, "", 0)
            assert not doctest.DocTestRunner(verbose=False).run(test).failed


@pytest.mark.parametrize(
    ("given", "in_python", "flags", "in_a_terminal"),
    [
        ({"max_speed": "fast"}, "`max_speed` is 'fast'", "--max-speed fast", "--max-speed is 'fast'"),
        ({"epsilon": 0.1}, 'but `solver="gossip"` has no use for `epsilon`', "--epsilon 0.1", "--solver gossip has"),
        (
            {"track_column": "--crs"},
            "no column '--crs'.*Check `track_column`",
            "--track-column=--crs",
            "Check --track-",
        ),
    ],
)
def test_errors_name_keywords_in_python_and_flags_in_a_terminal(given, in_python, flags, in_a_terminal, files):
    with pytest.raises(InputError, match=in_python):
        ray_hodge.classify(*files, engine="local", **given)
    assert in_a_terminal in invoke("classify", *files, "--engine", "local", *flags.split()).stderr


def test_notes_and_receipts_name_keywords(tmp_path):
    with ray_hodge.build(ISLAND, nodes=300, engine="local") as network:
        result = network.classify([NORTH] * 3)
    heading, *items = result.notes
    assert heading.endswith("(`Result.save_gates` keeps them)")
    again = classify(tracks=[NORTH], gates=ast.literal_eval(f"{{{''.join(items)}}}"))
    assert (again.gates, again.trips[0].winding) == (result.gates, result.trips[0].winding)
    result.save_gates(tmp_path / "gates.geojson")  # only the file keeps the identities that found gates have
    assert classify(tracks=[NORTH], gates=tmp_path / "gates.geojson").trips[0].class_id == result.trips[0].class_id

    with ray_hodge.load(island_network(tmp_path), engine="local").stream(max_targets=1) as stream:
        receipt = stream.send(fix for track in "abc" for fix in fixes(track, NORTH))
    assert "Raise `max_targets`, or lower `expire`" in receipt.problem


def test_every_flag_that_a_python_caller_can_meet_is_respelt():
    package, left = Path(ray_hodge.__file__).parent, set()
    for_commands_only = "cli/", "chaos/", "experiments/", "live/server/", "live/replay.py", "base/spelling.py"
    for path in package.rglob("*.py"):
        if not path.relative_to(package).as_posix().startswith(for_commands_only):
            tree = ast.parse(path.read_text("utf-8"))
            docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
            texts = [n.value for n in ast.walk(tree) if isinstance(n, ast.Constant) and n not in docstrings]
            with naming_options(as_keywords=True):
                left |= {flag for text in texts for flag in re.findall(r"(?<!\S)--[a-z-]+", respell_options(str(text)))}
    assert left == {"--upgrade", "--out"}  # pip's, and that of the commands that write a folder


def test_reprs(tmp_path):
    with ray_hodge.build(ISLAND, gates=GATES, nodes=300, regions=2, engine="local") as network:
        size = f"1 obstacle, {network.info()['nodes']} nodes in 2 regions"
        assert repr(network) == f"<Network: {size}; gates West and East; running locally>"
        assert repr(network.classify([NORTH, [(5, 9)]])) == "<Result: 1 trip in 1 class, from 1 of 2 tracks>"
        assert re.fullmatch(r"<Decomposition of .* edges: .*% gradient, .*>", repr(network.decompose(tracks=[NORTH])))
        with network.stream(tmp_path) as stream:
            stream.send(fixes("ferry", NORTH))
            stream.flush()
            assert repr(stream) == f"<Stream: 1 trip, 0 fixes pending; open, with its state in {tmp_path}>"
    assert repr(network).endswith("closed>")


@pytest.mark.parametrize("make", [results.awkward, results.no_trips, results.building, results.surface])
def test_a_result_shows_its_table_and_map_in_a_notebook(make):
    result = make()
    shown = ElementTree.fromstring(re.sub(r"<(br|img [^>]*)>", r"<\1/>", result._repr_html_()))
    rows = [[cell.text for cell in row.findall("td")][:5] for row in shown.findall("table/tr")[1:]]
    assert rows == [[each.source, each.target, each.label, each.class_id, str(each.count)] for each in result.classes]
    assert base64.b64decode(shown.find("img").get("src").partition(",")[2]).startswith(b"\x89PNG")
    assert not shown.findall(".//script")
