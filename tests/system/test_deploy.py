"""The files in deploy/. Their commands run against stand-ins for `ray` and `ray-hodge`, so no node starts."""

import configparser
import json
import os
import re
import resource
import shlex
import shutil
import sys
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import kubernetes_validate
import pytest
import typer
import yaml
from support import needs
from support.programs import run

from ray_hodge.cli.commands import app

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
TOKENS = {"RAY_AUTH_TOKEN": "for-ray", "RAY_HODGE_TOKEN": "for-the-gateway"}
SECRET = {"auth_token": TOKENS["RAY_AUTH_TOKEN"], "gateway_token": TOKENS["RAY_HODGE_TOKEN"]}
SECRET |= {"db_password": "for-the-database"}
NODE_IP = "127.0.0.9"
STAND_IN = """
import json, os, resource, sys
from pathlib import Path

words = [Path(sys.argv[0]).name, *sys.argv[1:]]
has_bootstrap = (Path.home() / "ray_bootstrap_config.yaml").is_file()
call = {"words": words, "env": dict(os.environ), "has_bootstrap": has_bootstrap}
with open("calls", "a") as calls:
    print(json.dumps(call | {"open_files": resource.getrlimit(resource.RLIMIT_NOFILE)}), file=calls)
match words:
    case ["hostname", "-i"]:
        print("127.0.0.9")
    case ["ray-hodge", "build", *_, "-o", folder]:
        Path(folder).mkdir()
    case ["ray-hodge", "list", "--json"]:
        print(json.dumps([{"name": path.stem} for path in Path().glob("*.running")], indent=2))
    case ["ray-hodge", "start", _, "--name", name]:
        if os.environ.get("START") != "fails":
            Path(f"{name}.running").touch()
        sys.exit({"fails": 1, "comes second": 2}.get(os.environ.get("START"), 0))
"""


def must(*command, **options):
    done = run(command=list(map(str, command)), **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def parse(words, env=()):
    command = typer.main.get_command(app)
    assert words[0] == "ray-hodge"
    context = command.make_context(words[0], words[1:])
    with mock.patch.dict(os.environ, {name: env[name] for name in env if name.startswith("RAY_HODGE_")}):
        command.get_command(context, words[1]).make_context(words[1], words[2:], context)


@pytest.fixture
def host(tmp_path):
    """Runs a command in a shared folder, and gives its exit code and its calls of the stand-ins."""
    (programs := tmp_path / "bin").mkdir()
    for name in ("ray", "ray-hodge", "hostname"):
        (programs / name).write_text(f"#!{sys.executable} -IS{STAND_IN}")
        (programs / name).chmod(0o755)
    usual = {"PATH": os.pathsep.join([str(programs), str(DEPLOY), os.defpath]), "HOME": str(tmp_path)}

    def run_there(command, **env):
        (log := tmp_path / "calls").write_text("")
        done = run(command=command, env=env | usual, cwd=tmp_path, timeout=60)
        calls = list(map(json.loads, log.read_text().splitlines()))
        for call in calls:
            if call["words"][0] == "ray-hodge":
                parse(call["words"], call["env"])
        return done.returncode, calls

    return run_there


def compose(**variables):
    needs.programs("docker-compose")
    command = ["docker-compose", "--env-file", os.devnull, "-f", str(DEPLOY / "compose.yaml")]
    return run("config", "--format", "json", command=command, env={"PATH": os.environ["PATH"]} | variables)


def services(**variables):
    done = compose(**TOKENS, **variables)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout.replace("$$", "$"))["services"]


def documents():
    needs.programs("kustomize")
    return list(yaml.safe_load_all(must("kustomize", "build", DEPLOY / "kuberay").stdout))


def manifests():
    return {each["kind"]: each for each in documents() if each["metadata"]["name"] != "ray-hodge-database"}


def pods():
    kinds = manifests()
    cluster = kinds["RayCluster"]["spec"]
    (workers,) = cluster["workerGroupSpecs"]
    owners = cluster["headGroupSpec"], workers, kinds["Job"]["spec"], kinds["Deployment"]["spec"]
    return {owner["template"]["spec"]["containers"][0]["name"]: owner["template"] for owner in owners}


def compose_nodes():
    nodes = {name: each for name, each in services().items() if name != "database"}
    return {name: (each["entrypoint"] + each["command"], each["environment"]) for name, each in nodes.items()}


def kuberay_nodes():
    cluster = manifests()["RayCluster"]
    assert cluster["metadata"]["annotations"]["ray.io/overwrite-container-cmd"] == "true"  # or these are not what runs
    assert cluster["spec"]["authOptions"]["mode"] == "token"

    def value(entry):
        match entry.get("valueFrom"):
            case {"fieldRef": {"fieldPath": "status.podIP"}}:
                return NODE_IP
            case {"secretKeyRef": {"name": name, "key": key}} if name == cluster["spec"]["authOptions"]["secretName"]:
                return SECRET[key]
        return entry["value"]

    nodes = {}
    for name, pod in pods().items():
        (container,) = pod["spec"]["containers"]
        env = {"RAY_AUTH_TOKEN": SECRET["auth_token"]} if name in ("head", "worker") else {}  # from the operator
        env |= {entry["name"]: value(entry) for entry in container["env"]}
        nodes[name] = container["command"] + container.get("args", []), env
    return nodes


def systemd_nodes():
    unit = configparser.ConfigParser(strict=False)
    unit.read(DEPLOY / "ray-hodge-host.service")
    env = {"RAY_AUTH_TOKEN": TOKENS["RAY_AUTH_TOKEN"], "NODE_IP": NODE_IP}
    roles = {"head": "head", "worker": "worker 127.0.0.1:6379"}
    return {name: (unit["Service"]["ExecStart"].replace("$ROLE", role).split(), env) for name, role in roles.items()}


@pytest.mark.parametrize("nodes", [compose_nodes, kuberay_nodes, systemd_nodes])
def test_every_node_has_the_token_on_and_probes_and_reports_off(nodes, host):
    for name, (command, env) in sorted(nodes().items()):  # the build comes before the gateway
        code, calls = host(command, **env)
        (node,) = [call for call in calls if call["words"][0] == "ray"]
        assert code == 0
        assert node["has_bootstrap"]
        assert f"--node-ip-address {NODE_IP}" in shlex.join(node["words"])
        assert ("--head" in node["words"]) == (name == "head")
        assert ("--num-cpus 0" in shlex.join(node["words"])) == (name != "worker")
        wanted = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": TOKENS["RAY_AUTH_TOKEN"]}
        wanted |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "disabled"}
        assert wanted.items() <= node["env"].items()
        if name == "gateway":
            assert calls[-1]["words"][:3] == ["ray-hodge", "serve", "ray:museum"]
            assert calls[-1]["env"]["RAY_HODGE_TOKEN"] == TOKENS["RAY_HODGE_TOKEN"]
            assert re.fullmatch(r"postgresql://hodge:.+@[\w-]*database/museum", calls[-1]["env"]["RAY_HODGE_STATE"])


@pytest.mark.parametrize("ceiling", [2000, None])
def test_a_node_may_open_65536_files_or_as_many_as_the_system_allows(ceiling, host):
    ceiling = ceiling or min(resource.getrlimit(resource.RLIMIT_NOFILE)[1] % 2**63, 100_000)
    limited = f"ulimit -S -n 1024 && ulimit -H -n {ceiling} && exec start-host head"
    _, (node,) = host(["sh", "-c", limited], **TOKENS, NODE_IP=NODE_IP)
    assert node["open_files"] == [min(65_536, ceiling), ceiling]


def network(host, *arguments, **env):
    code, calls = host(["start-network", *arguments], **env)
    return code, [call["words"][1] for call in calls if call["words"][1] != "list"]


def test_a_network_is_built_once_and_started_again_after_the_head_forgets_it(host, tmp_path):
    assert network(host, "museum", "build", "demo") == (0, ["demo", "build", "start"])
    assert network(host, "museum", "build", "demo") == (0, [])
    assert network(host, "museum", "serve") == (0, ["serve"])
    for start, outcome in {"fails": (1, ["start"]), "comes second": (0, ["start", "serve"])}.items():
        (tmp_path / "museum.running").unlink(missing_ok=True)
        assert network(host, "museum", "serve", START=start) == outcome


def test_a_state_folder_is_moved_into_the_database_once(host, tmp_path):
    for folder in "museum.network", "museum.state":
        (tmp_path / folder).mkdir()
    database = {"RAY_HODGE_STATE": "postgresql://database/museum"}
    assert network(host, "museum", "serve", **database) == (0, ["start", "move-state", "serve"])
    assert network(host, "museum", "serve", **database) == (0, ["serve"])


def test_a_changed_domain_needs_another_name(host, tmp_path):
    (domain := tmp_path / "my harbour.geojson").write_text("first")
    assert network(host, "harbour", "build", domain.name) == (0, ["build", "start"])
    assert network(host, "harbour", "build", domain.name, "--nodes", "900") == (2, [])
    domain.write_text("second")
    assert network(host, "harbour", "build", domain.name) == (2, [])
    assert network(host, "harbour-2", "build", domain.name) == (0, ["build", "start"])


@pytest.mark.parametrize("missing", TOKENS)
def test_compose_has_no_default_token(missing):
    done = compose(**TOKENS | {missing: ""})
    assert done.returncode != 0
    assert missing in done.stderr


def test_compose_publishes_only_the_gateway_on_loopback():
    ports = [(name, port["host_ip"], port["target"]) for name, s in services().items() for port in s.get("ports", [])]
    assert ports == [("gateway", "127.0.0.1", 8420)]


def test_compose_takes_the_variables_in_the_docs(host):
    page = (ROOT / "docs" / "deploy.md").read_text()
    assert all(name in page for name in re.findall(r"\$\{(\w+)", (DEPLOY / "compose.yaml").read_text()))
    given = services(**dict(re.findall(r"^(RAY_HODGE_\w+)=([^$\n]+)$", page, re.MULTILINE)))
    for name, word in {"build": "/domain/harbour.geojson", "gateway": "--reorder"}.items():
        code, calls = host(given[name]["entrypoint"] + given[name]["command"], **given[name]["environment"])
        assert code == 0
        assert any(word in call["words"] for call in calls)


def test_the_commands_in_the_docs_parse():
    lines = re.findall(r"^ray-hodge .*", (ROOT / "docs" / "deploy.md").read_text(), re.MULTILINE)
    assert lines
    for line in lines:
        parse(shlex.split(line, comments=True))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_manifests_fit_the_schemas_of_kubernetes():
    kinds = manifests()
    assert kinds.pop("RayCluster")["spec"]["rayVersion"] == version("ray")
    assert kinds.keys() == {"PersistentVolumeClaim", "Job", "Deployment", "Service"}  # and no Secret
    templates = [{"apiVersion": "v1", "kind": "PodTemplate", "template": pod} for pod in pods().values()]
    for each in [*(each for each in documents() if each["kind"] != "RayCluster"), *templates]:
        kubernetes_validate.validate({"metadata": {"name": "pod"}} | each, "1.32", strict=True)


def test_the_pods_share_one_image_and_one_folder():
    claim, specs = manifests()["PersistentVolumeClaim"], {name: pod["spec"] for name, pod in pods().items()}
    assert claim["spec"]["accessModes"] == ["ReadWriteMany"]
    assert len({spec["containers"][0]["image"] for spec in specs.values()}) == 1
    assert "volumes" not in specs["worker"]
    for name in ("build", "gateway"):
        assert {"name": "data", "mountPath": "/data"} in specs[name]["containers"][0]["volumeMounts"]
        volume = {"name": "data", "persistentVolumeClaim": {"claimName": claim["metadata"]["name"]}}
        assert volume in specs[name]["volumes"]
    for name in ("head", "worker", "gateway"):  # KubeRay would add probes that can never pass
        assert {"readinessProbe", "livenessProbe"} <= specs[name]["containers"][0].keys()


def test_the_image_gets_all_that_it_installs(tmp_path):
    for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    assert all((tmp_path / name).exists() for name in re.findall(r"/source/(\S+)", (DEPLOY / "Dockerfile").read_text()))
    must(sys.executable, "-m", "build", "--wheel", "--no-isolation", tmp_path)


def test_the_image_takes_pymetis_from_a_stage_that_may_compile_it():
    builder, image = (DEPLOY / "Dockerfile").read_text().split("\nFROM ")[1:]
    assert "slim" not in builder
    assert "--only-binary" not in builder
    (folder,) = re.findall(r"pip wheel .*--wheel-dir (\S+) .* pymetis", builder)
    assert image.index(f"{folder}/*.whl") < image.index("'/source[feeds,postgres]'")


def test_the_scripts_and_the_unit_are_well_formed():
    needs.programs("shellcheck", "systemd-analyze")
    must("shellcheck", "--severity", "warning", *DEPLOY.glob("start-*"), *ROOT.glob("scripts/*"), ROOT / ".ci/run")
    assert "ray-hodge-host" not in must("systemd-analyze", "verify", DEPLOY / "ray-hodge-host.service").stderr
