"""Everything here runs on loopback, against a mock of the Kubernetes API and of S3."""

import json
import logging
import os
import re
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

import fsspec
import jsonschema
import pandas as pd
import psutil
import pytest
import yaml
from dask.utils import parse_timedelta
from distributed import LocalCluster
from moto.server import ThreadedMotoServer

import daskextremes as dx
from daskextremes.api.simulation import grid_sites
from daskextremes.graph.clusters import open_cluster
from daskextremes.graph.kubernetes import Pods, cluster_manifest

ROOT = Path(__file__).resolve().parents[2]
CLUSTER, JOB = (
    yaml.safe_load((ROOT / "pipelines" / "kubernetes" / name).read_text())
    for name in ("cluster.yaml", "job.yaml")
)


def validate(manifest):
    """Against the operator's schema. Kubernetes would drop an unknown field, so refuse it."""

    def strict(node):
        if isinstance(node, dict):
            node = {key: strict(value) for key, value in node.items()}
            if node.get("type") == "object" and "properties" in node:
                node.setdefault("additionalProperties", False)
            if node.get("format") == "int-or-string" or node.get("x-kubernetes-int-or-string"):
                node["type"] = ["integer", "string"]
        return node

    chart = files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator"
    text = (chart / "crds" / f"{manifest['kind'].lower()}.yaml").read_text()
    definition = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    (version,) = definition["versions"]
    assert manifest["apiVersion"] == f"{definition['group']}/{version['name']}"
    schema = strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft4Validator(schema).validate(manifest["spec"])


@pytest.mark.parametrize(
    "manifest",
    [CLUSTER, JOB, cluster_manifest("a", Pods("image"), 0, 2)],
    ids=["cluster", "job", "command line"],
)
def test_manifests_meet_the_operators_schemas(manifest):
    validate(manifest)


def test_the_scheduler_outlasts_the_operators_idle_timeout():
    """Without a timeout of its own, the operator would give it one of five minutes."""
    spec = cluster_manifest("a", Pods("image"), 1)["spec"]
    arguments = spec["scheduler"]["spec"]["containers"][0]["args"]
    own = parse_timedelta(arguments[arguments.index("--idle-timeout") + 1])
    assert own > spec["idleTimeout"] == 30 * 60


def test_the_schema_catches_a_misspelt_field():
    manifest = cluster_manifest("a", Pods("image"), 1)
    manifest["spec"]["worker"]["spec"]["containers"][0]["arguments"] = []
    with pytest.raises(jsonschema.ValidationError, match="arguments"):
        validate(manifest)


@pytest.mark.parametrize("manifest", [CLUSTER, JOB], ids=["cluster", "job"])
def test_the_files_describe_the_cluster_that_the_command_line_starts(manifest):
    spec = manifest["spec"].get("cluster", manifest)["spec"]
    pods = Pods(f"registry.example.org/daskextremes:{dx.__version__}", secret="object-store")
    started = cluster_manifest(manifest["metadata"]["name"], pods, 4)["spec"]
    # Only a cluster that must go when its client does has an idle timeout.
    arguments = started["scheduler"]["spec"]["containers"][0]["args"]
    place = arguments.index("--idle-timeout")
    del arguments[place : place + 2]
    assert spec == {role: started[role] for role in ("scheduler", "worker")}
    assert spec["scheduler"]["service"]["type"] == "ClusterIP"


def test_the_image_runs_as_a_numbered_user_who_is_not_root():
    last_stage = (ROOT / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert int(re.findall(r"^USER (\S+)", last_stage, re.MULTILINE)[-1]) > 0


@pytest.fixture
def s3(monkeypatch):
    """The options that reach a mock S3 server, which the environment names too."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "ENDPOINT_URL": endpoint,
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    yield fsspec.filesystem(
        "s3", key="dummy", secret="dummy", endpoint_url=endpoint, skip_instance_cache=True
    )
    server.stop()


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [str(server.getsockname()[1]) for server in held]


def start(pod, variables, folder, **options):
    """Run a pod's command as the kubelet would, with `variables` in place of the pod's own."""
    (container,) = pod["spec"]["containers"]
    variables = {item["name"]: item.get("value") for item in container.get("env", [])} | variables
    command = [re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], arg) for arg in container["args"]]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, **variables, "PATH": path}
    return psutil.Popen(command, env=environment, cwd=folder, text=True, **options)


def end(process):
    family = [process, *process.children(recursive=True)] if process.poll() is None else []
    for member in family:
        member.kill()
    process.wait()


def test_the_jobs_own_commands_fit_from_an_object_store(s3, tmp_path):
    margins = {"location": 30, "scale": 8, "shape": 0.1}
    observations = dx.simulate(grid_sites(10, 5), 80, alpha=1, phi=3, seed=0, **margins)
    expected = dx.fit(observations)
    dx.ingest(observations, tmp_path / "local.zarr")
    s3.mkdir("extremes")
    s3.put(f"{tmp_path}/local.zarr/", "extremes/observations.zarr/", recursive=True)

    port, dashboard = free_ports(2)
    listening = {"LISTEN_HOST": "127.0.0.1", "SCHEDULER_PORT": port, "DASHBOARD_PORT": dashboard}
    # What the operator gives every worker and the job.
    given = {"DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{port}", "DASK_WORKER_NAME": "worker-1"}
    addressed = given | {"POD_IP": "127.0.0.1"}
    pods = JOB["spec"]["cluster"]["spec"]
    with ExitStack() as stack:
        servers = []
        for role, variables in (("scheduler", listening), ("worker", addressed)):
            servers.append(start(pods[role], variables, tmp_path))
            stack.callback(end, servers[-1])
        job = start(JOB["spec"]["job"], given, tmp_path, stderr=subprocess.PIPE)
        stack.callback(end, job)
        _, errors = job.communicate(timeout=300)
        assert job.returncode == 0, errors

        family = [p for server in servers for p in (server, *server.children(recursive=True))]
        sockets = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {c.laddr.ip for c in sockets} == {"127.0.0.1"}
        with open_cluster(given["DASK_SCHEDULER_ADDRESS"]) as client:
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(done.values()) > 1  # the check of the workers may have sent one task

    s3.invalidate_cache()
    assert s3.ls("extremes") == ["extremes/fit.zarr", "extremes/observations.zarr"]
    s3.get("extremes/fit.zarr/", f"{tmp_path}/fit.zarr/", recursive=True)
    pd.testing.assert_frame_equal(dx.load(tmp_path / "fit.zarr").params, expected.params, rtol=1e-6)


def resources(*kinds):
    names = {kind: {"name": f"{kind.lower()}s", "singularName": kind.lower()} for kind in kinds}
    return {"resources": [{"kind": kind, "namespaced": True, **names[kind]} for kind in kinds]}


GROUP = "kubernetes.dask.org"
DISCOVERY = {
    "/version": {"major": "1", "minor": "33", "gitVersion": "v1.33.0"},
    "/api": {"versions": ["v1"]},
    "/api/v1": resources("Pod", "Service"),
    "/apis": {"groups": [{"name": GROUP, "versions": [{"groupVersion": f"{GROUP}/v1"}]}]},
    f"/apis/{GROUP}/v1": resources("DaskCluster", "DaskWorkerGroup", "DaskAutoscaler"),
}


class MockApi(BaseHTTPRequestHandler):
    """The little of Kubernetes and the operator that starting and deleting a cluster needs."""

    def log_message(self, *_):
        pass

    def answer(self, body, status=200):
        if body is None:
            body, status = {"kind": "Status", "message": "not found", "code": 404}, 404
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if not self.server.installed:
            return self.answer(None)
        self.server.created.append(body)
        self.server.live[f"{urlsplit(self.path).path}/{body['metadata']['name']}"] = body
        return self.answer(body, 201)

    def do_PATCH(self):
        self.answer(self.server.live.get(urlsplit(self.path).path))

    def do_DELETE(self):
        self.answer(self.server.live.pop(urlsplit(self.path).path, None))

    def do_GET(self):
        path = urlsplit(self.path).path.rstrip("/")
        if path in DISCOVERY:
            return self.answer(DISCOVERY[path])
        kind, _, name = path.partition("/namespaces/rain/")[2].partition("/")
        found = {
            "pods": [{"metadata": {"name": "scheduler"}, "status": self.server.pod_status}],
            "services": [self.service()],
            "daskclusters": [v for v in self.server.live.values() if v["kind"] == "DaskCluster"],
        }.get(kind, [])
        return self.answer(next(iter(found), None) if name else {"items": found, "metadata": {}})

    def service(self):
        # A load balancer on loopback stands in for the port forward.
        names = ("tcp-comm", "http-dashboard")
        ports = [{"name": name, "port": self.server.scheduler_port} for name in names]
        return {
            "metadata": {"name": f"{self.server.created[0]['metadata']['name']}-scheduler"},
            "spec": {"type": "LoadBalancer", "ports": ports, "selector": {"a": "b"}},
            "status": {"loadBalancer": {"ingress": [{"ip": "127.0.0.1"}]}},
        }


@pytest.fixture(scope="session")
def api_server(tmp_path_factory):
    """One for the whole run, since kr8s keeps its first client and that one's port."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), MockApi)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    context = {"cluster": "mock", "user": "mock", "namespace": "rain"}
    config = tmp_path_factory.mktemp("kubernetes") / "config"
    settings = {
        "current-context": "mock",
        "contexts": [{"name": "mock", "context": context}],
        "clusters": [{"name": "mock", "cluster": {"server": address}}],
        "users": [{"name": "mock", "user": {"token": "dummy"}}],
    }
    config.write_text(json.dumps(settings))
    server.config = config
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def api(api_server, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(api_server.config))
    # Should the tests themselves run in a pod, its own API must not be the fallback.
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(api_server.server_port))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    ready = [{"type": kind, "status": "True"} for kind in ("Ready", "ContainersReady")]
    status = {"phase": "Running", "conditions": ready, "containerStatuses": [{"ready": True}]}
    vars(api_server).update(
        installed=True, created=[], live={}, pod_status=status, scheduler_port=0
    )
    return api_server


@pytest.mark.filterwarnings("ignore:Scheduler already contains")  # two managers share it here
@pytest.mark.parametrize(("workers", "adapt"), [(3, None), (None, (2, 9))])
def test_a_cluster_is_created_used_and_deleted_even_after_ctrl_c(api, workers, adapt):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, silence_logs=logging.ERROR, **options) as pods:
        api.scheduler_port = pods.scheduler.port
        opening = open_cluster("kubernetes", workers, pods=Pods("mine:1", "rain", adapt))
        with pytest.raises(KeyboardInterrupt), opening as client:
            assert client.nthreads().keys() == pods.scheduler.workers.keys()
            assert client.submit(sum, [1, 2]).result() == 3
            raise KeyboardInterrupt
    cluster, *autoscalers = api.created
    for manifest in api.created:
        validate(manifest)
    worker = cluster["spec"]["worker"]
    assert worker["replicas"] == (workers or adapt[0])
    assert worker["spec"]["containers"][0]["image"] == "mine:1"
    ranges = [(scaler["spec"]["minimum"], scaler["spec"]["maximum"]) for scaler in autoscalers]
    assert ranges == ([adapt] if adapt else [])
    assert not any("/daskclusters/" in path for path in api.live)


@pytest.mark.parametrize(
    ("container", "complaint"),
    [
        ({"state": {"waiting": {"reason": "ImagePullBackOff", "message": "no image"}}}, "no image"),
        ({}, r"not ready after 0.3 s \(its pod is Pending\)"),
    ],
)
def test_a_scheduler_that_cannot_start_is_explained_and_removed(api, container, complaint):
    api.pod_status = {"phase": "Pending", "containerStatuses": [container]}
    opening = open_cluster("kubernetes", pods=Pods("mine:1"), timeout=0.3)
    with pytest.raises(dx.FitError, match=complaint), opening:
        pass
    assert api.created
    assert not api.live


def test_a_missing_operator_is_explained(api):
    api.installed = False
    refusal = pytest.raises(dx.InputError, match="is the Dask operator installed")
    with refusal, open_cluster("kubernetes", pods=Pods("mine:1")):
        pass
