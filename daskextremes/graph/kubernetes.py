"""A Dask cluster on Kubernetes for the length of one command, through the Dask operator."""

import logging
import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from daskextremes.errors import FitError, InputError
from daskextremes.io.extras import require

logger = logging.getLogger("daskextremes")

# The operator's defaults, dask-scheduler and dask-worker, no longer exist in distributed.
SCHEDULER_COMMAND = (
    "dask scheduler --host $(LISTEN_HOST) --port $(SCHEDULER_PORT) "
    "--dashboard-address $(LISTEN_HOST):$(DASHBOARD_PORT)"
)
WORKER_COMMAND = (
    "dask worker $(DASK_SCHEDULER_ADDRESS) --name $(DASK_WORKER_NAME) --host $(POD_IP) "
    "--nthreads {threads} --no-dashboard --dashboard-address 127.0.0.1:0"
)
_PORTS = {"tcp-comm": 8786, "http-dashboard": 8787}
_DEFAULT_WORKERS = 4
_IDLE_SECONDS = 1800  # the operator then removes a cluster whose client was killed
# The operator gives a busy scheduler that has no idle timeout of its own one of five minutes. This
# one is a little longer than the operator's, which must still reach the scheduler to remove it.
_SCHEDULER_IDLE_SECONDS = _IDLE_SECONDS + 300
_QUANTITY = re.compile(r"\d+(\.\d+)?([KMGT]i|[kMGT])")


@dataclass(frozen=True)
class Pods:
    """What to ask Kubernetes for."""

    image: str = ""
    namespace: str | None = None  # None: that of the current context
    adapt: tuple[int, int] | None = None  # the fewest and the most workers
    memory: str = "2Gi"  # of each pod
    secret: str | None = None  # its keys become the pods' environment variables

    def __post_init__(self) -> None:
        if not self.image:
            raise InputError("--cluster kubernetes needs --image, built from the Dockerfile.")
        if not _QUANTITY.fullmatch(self.memory):
            raise InputError(f"--memory must be a size such as 2Gi or 500Mi, not {self.memory!r}.")


def cluster_manifest(name: str, pods: Pods, workers: int, threads: int = 1) -> dict[str, Any]:
    """A DaskCluster that can be reached only from the Kubernetes cluster's own network."""
    command = f"{SCHEDULER_COMMAND} --idle-timeout {_SCHEDULER_IDLE_SECONDS}s"
    scheduler = _container("scheduler", command, pods, cores=1)
    settings = {
        "LISTEN_HOST": "0.0.0.0",  # the pod's own interfaces: the Service and port forwards
        "SCHEDULER_PORT": _PORTS["tcp-comm"],
        "DASHBOARD_PORT": _PORTS["http-dashboard"],
    }
    scheduler["env"] = [{"name": key, "value": str(value)} for key, value in settings.items()]
    scheduler["ports"] = [{"name": key, "containerPort": port} for key, port in _PORTS.items()]
    scheduler["readinessProbe"] = {
        "httpGet": {"port": "http-dashboard", "path": "/health"},
        "periodSeconds": 2,
        "timeoutSeconds": 60,
    }
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [{"name": key, "port": port, "targetPort": key} for key, port in _PORTS.items()],
    }
    worker = _container("worker", WORKER_COMMAND.format(threads=threads), pods, cores=threads)
    worker["env"] = [{"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}]
    return {
        "apiVersion": "kubernetes.dask.org/v1",
        "kind": "DaskCluster",
        "metadata": {"name": name},
        "spec": {
            "idleTimeout": _IDLE_SECONDS,
            "scheduler": {"spec": _pod(scheduler), "service": service},
            "worker": {"replicas": workers, "spec": _pod(worker)},
        },
    }


def _container(name: str, command: str, pods: Pods, cores: int) -> dict[str, Any]:
    # Dask reads a worker's memory and cores from its limits.
    resources = {"limits": {"cpu": str(cores), "memory": pods.memory}}
    container = {"name": name, "image": pods.image, "args": command.split(), "resources": resources}
    security = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
    secrets = {"envFrom": [{"secretRef": {"name": pods.secret}}]} if pods.secret else {}
    return {**container, "securityContext": security, **secrets}


def _pod(container: dict[str, Any]) -> dict[str, Any]:
    return {
        "automountServiceAccountToken": False,
        "securityContext": {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
        "containers": [container],
    }


@contextmanager
def kubernetes_cluster(
    pods: Pods, workers: int | None, threads: int, timeout: float
) -> Iterator[Any]:
    """Create a DaskCluster, yield its `KubeCluster`, and delete it however the work ends."""
    operator = require("dask_kubernetes.operator", "kubernetes", "--cluster kubernetes")
    from kr8s.objects import new_class

    # KubeCluster could create the resource, but it would wait for ever on an image that cannot
    # be pulled, and leave the resource behind if interrupted.
    name = f"daskextremes-{uuid.uuid4().hex[:10]}"
    replicas = pods.adapt[0] if pods.adapt else workers or _DEFAULT_WORKERS
    kind = new_class("DaskCluster", "kubernetes.dask.org/v1", namespaced=True)
    with _explained("create a DaskCluster", InputError):
        resource = kind(cluster_manifest(name, pods, replicas, threads), namespace=pods.namespace)
        resource.create()
    try:
        logger.info("Starting the DaskCluster %s in namespace %s.", name, resource.namespace)
        with _explained(f"start the DaskCluster {name}", FitError):
            _wait_for_scheduler(name, resource.namespace, timeout)
            cluster = operator.KubeCluster.from_name(
                name,
                namespace=resource.namespace,
                quiet=True,
                port_forward_cluster_ip="KUBERNETES_SERVICE_HOST" not in os.environ,
            )
            if pods.adapt:
                cluster.adapt(*pods.adapt)
        with cluster:
            yield cluster
    finally:
        try:
            resource.delete()
        except Exception as error:
            logger.warning("Could not delete the DaskCluster %s: %s", name, error)


def _wait_for_scheduler(name: str, namespace: str | None, timeout: float) -> None:
    import kr8s

    labels = {"dask.org/cluster-name": name, "dask.org/component": "scheduler"}
    deadline = time.monotonic() + timeout
    state = "no pod was created; is the Dask operator running"
    while time.monotonic() < deadline:
        for pod in kr8s.get("pods", namespace=namespace, label_selector=labels):
            status = pod.raw.get("status", {})
            state = f"its pod is {status.get('phase', 'Pending')}"
            for container in status.get("containerStatuses", []):
                if container.get("ready"):
                    return
                waiting = container.get("state", {}).get("waiting", {})
                reason = waiting.get("reason", "")
                if reason.endswith(("BackOff", "ConfigError", "InvalidImageName")):
                    raise RuntimeError(f"{reason}: {waiting.get('message', 'see its logs')}")
        time.sleep(0.5)
    raise TimeoutError(f"the scheduler was not ready after {timeout:g} s ({state})")


@contextmanager
def _explained(action: str, kind: type[Exception]) -> Iterator[None]:
    """The Kubernetes client raises many kinds of error, none of which is a fault of ours."""
    try:
        yield
    except Exception as error:
        reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if getattr(getattr(error, "response", None), "status_code", None) == 404:
            reason += " (is the Dask operator installed, and does the namespace exist?)"
        raise kind(f"Kubernetes could not {action}: {reason}.") from error
