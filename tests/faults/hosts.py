"""A scheduler and two workers, each on a host of its own, which is a network namespace."""

import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from mabs_dask.cluster.security import on_disk

# These exist only within the namespaces, which have no route to anywhere else.
ADDRESSES = {"head": "192.0.2.1", "near": "192.0.2.2", "far": "192.0.2.3"}
SCHEDULER = f"tls://{ADDRESSES['head']}:8786"


@dataclass(frozen=True)
class Network:
    prefix: str

    def on(self, host):
        """The start of a command that runs there."""
        return ["ip", "netns", "exec", self.prefix + host]

    def ip(self, host, words):
        subprocess.run(["ip", "-n", self.prefix + host, *words.split()], check=True)


@contextmanager
def network():
    """Each worker's `eth0` is joined to a bridge on the head."""
    net = Network(f"mabs-{secrets.token_hex(4)}-")
    with ExitStack() as stack:
        for host, address in ADDRESSES.items():
            subprocess.run(["ip", "netns", "add", net.prefix + host], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", net.prefix + host])
            if host == "head":
                net.ip(host, "link add eth0 type bridge")
            else:
                net.ip("head", f"link add {host} type veth peer eth0 netns {net.prefix}{host}")
                net.ip("head", f"link set {host} master eth0 up")
            net.ip(host, f"address add {address}/24 dev eth0")
            net.ip(host, "link set eth0 up")
            net.ip(host, "link set lo up")
        yield net


@contextmanager
def dask_over_tls(net, folder, far_options):
    """The profile that joins the cluster, and the processes by host. Logs go to `folder`."""
    with ExitStack() as stack:
        keys = stack.enter_context(on_disk(folder))
        files = {
            "ca-file": keys.tls_ca_file,
            "cert": keys.tls_client_cert,
            "key": keys.tls_client_key,
        }
        common = [f"--tls-{name}={path}" for name, path in files.items()]
        common += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--protocol", "tls"]
        worker = ["worker", SCHEDULER, "--nthreads", "1", "--no-nanny", "--local-directory", folder]
        commands = {"head": ["scheduler"], "near": worker, "far": [*worker, *far_options]}
        processes = {}
        for host, words in commands.items():
            dask = [sys.executable, "-m", "dask", *words, "--host", ADDRESSES[host], *common]
            log = stack.enter_context(open(folder / f"{host}.log", "w"))
            process = subprocess.Popen([*net.on(host), *dask], stdout=log, stderr=log)
            processes[host] = stack.enter_context(process)
            stack.callback(process.kill)
        names = ("tls_ca_file", "tls_client_cert", "tls_client_key")
        profile = {"type": "existing", "address": SCHEDULER, "wait_for_workers": 2}
        yield profile | {name: getattr(keys, name) for name in names}, processes
