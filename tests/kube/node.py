"""The first process of the test's own cluster. See `own_cluster.py`."""

import json
import os
import resource
import secrets
import socket
import subprocess
import sys
import time
from pathlib import Path

from tests.kube.commands import TOOLS, run

ADDRESS, PODS, SERVICES = "10.210.0.1", "10.210.0.0/24", "10.211.0.0/24"
BRIDGE, ETCD = "pods", "http://127.0.0.1:2379"
LIBRARIES = TOOLS / "usr/lib/x86_64-linux-gnu"
# The kubelet sets these for the whole machine, unless it finds them set.
WANTED_SETTINGS = {"vm/overcommit_memory": 1, "kernel/panic": 10, "kernel/panic_on_oops": 1}


def start(program, *words, **flags):
    words += tuple(f"--{name.replace('_', '-')}={value}" for name, value in flags.items())
    with open(f"{program}.log", "w") as log:
        subprocess.Popen([program, *words], stdout=log, stderr=log)


def until_it_works(command):
    deadline = time.monotonic() + 180
    while (done := subprocess.run(command.split(), capture_output=True, text=True)).returncode:
        if time.monotonic() > deadline:
            logs = [f"{each}:\n{each.read_text()[-1500:]}" for each in Path().glob("*.log")]
            sys.exit("\n".join([*logs, command, done.stderr]))
        time.sleep(0.5)


def written(name, content):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return Path(name).absolute()


def mount(arguments):
    run("mount", "--no-mtab", *arguments.split())


def make_network():
    socket.sethostname("node")
    run("ip", "link", "set", "lo", "up")
    # Else the bridge takes a pod's hardware address, and changes it when that pod goes.
    run("ip", "link", "add", BRIDGE, "up", "address", "02:00:00:00:00:01", "type", "bridge")
    run("ip", "address", "add", f"{ADDRESS}/24", "dev", BRIDGE)
    run("ip", "route", "add", SERVICES, "dev", BRIDGE)
    # This setting belongs to the network namespace.
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")


def shield_the_machine():
    """Whatever the node writes at a fixed path goes to the cluster's folder, or is refused."""
    mount("-t tmpfs none /run")
    for path in ("/var/lib", "/var/log"):
        (own := Path(path.replace("/", "_"))).mkdir()
        mount(f"--bind {own} {path}")
    mount("--bind -o ro /proc/sys /proc/sys")
    for setting, value in WANTED_SETTINGS.items():
        mount(f"--bind -o ro {written(setting, str(value))} /proc/sys/{setting}")

    # Mounted anew, each hierarchy starts at the cluster's own group.
    hierarchies = [line.split(":")[1] for line in Path("/proc/self/cgroup").read_text().split()]
    run("umount", "--no-mtab", "--recursive", "/sys/fs/cgroup")
    mount("-t sysfs none /sys")
    mount("-o remount,bind,ro /sys")
    mount("-t tmpfs none /sys/fs/cgroup")
    for each in filter(None, hierarchies):
        (path := Path("/sys/fs/cgroup", each.removeprefix("name="))).mkdir()
        mount(f"-t cgroup -o {'none,' * each.startswith('name=')}{each} none {path}")
    # Among the cluster's own processes: unshare has made them all private first.
    mount("--make-rshared /")


def start_control_plane():
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=node -keyout key.pem -out cert.pem"
    run("openssl", *request.split(), "-addext", f"subjectAltName=IP:{ADDRESS}")
    token, server = secrets.token_hex(), f"https://{ADDRESS}:6443"
    cluster = {"server": server, "certificate-authority": str(Path("cert.pem").absolute())}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "own", "cluster": cluster}],
        "users": [{"name": "own", "user": {"token": token}}],
        "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
        "current-context": "own",
    }
    written("config", config).chmod(0o600)
    start("etcd", data_dir="/run/etcd", listen_client_urls=ETCD, advertise_client_urls=ETCD)
    start(
        "kube-apiserver",
        etcd_servers=ETCD,
        bind_address=ADDRESS,
        advertise_address=ADDRESS,
        service_cluster_ip_range=SERVICES,
        tls_cert_file="cert.pem",
        tls_private_key_file="key.pem",
        token_auth_file=written("tokens.csv", f"{token},test,test,system:masters"),
        authorization_mode="RBAC",
        service_account_issuer=server,
        service_account_key_file="key.pem",
        service_account_signing_key_file="key.pem",
        kubelet_preferred_address_types="InternalIP",
    )
    until_it_works("kubectl get --raw /readyz")
    alone = {"kubeconfig": "config", "leader_elect": "false", "secure_port": 0}
    start("kube-scheduler", **alone)
    plugins = {"flex_volume_plugin_dir": "/run/plugins"}
    start("kube-controller-manager", root_ca_file="cert.pem", **plugins, **alone)


def start_runtime():
    addresses = {
        "type": "host-local",
        "subnet": PODS,
        "routes": [{"dst": "0.0.0.0/0", "gw": ADDRESS}],
    }
    bridge = {"type": "bridge", "bridge": BRIDGE, "hairpinMode": True, "ipam": addresses}
    network = written(
        "cni/pods.conflist", {"cniVersion": "1.0.0", "name": "pods", "plugins": [bridge]}
    )
    settings = f"""
        version = 2
        # The first writes to /opt, and the second loads a kernel module.
        disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]
        [plugins."io.containerd.grpc.v1.cri"]
        sandbox_image = "localhost/itr-dask-test:pause"
        disable_apparmor = true
        restrict_oom_score_adj = true
        cni.bin_dir = "{TOOLS}/lib/cni"
        cni.conf_dir = "{network.parent}"
    """
    start("containerd", config=written("containerd.toml", settings))
    until_it_works("ctr version")
    run("ctr", "--namespace", "k8s.io", "images", "import", "images.tar")
    os.remove("images.tar")


def start_node():
    settings = {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "address": ADDRESS,
        "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
        "authorization": {"mode": "AlwaysAllow"},
        "clusterDNS": [ADDRESS],
        "clusterDomain": "cluster.local",
        "resolvConf": "",
        "volumePluginDir": "/run/plugins",
        # The rest let it work with only part of root's powers, on a machine that it does not own.
        "featureGates": {"KubeletInUserNamespace": True},
        "oomScoreAdj": 0,
        "maxOpenFiles": resource.getrlimit(resource.RLIMIT_NOFILE)[1],
        "failSwapOn": False,
        "localStorageCapacityIsolation": False,
        "evictionHard": {"nodefs.available": "1Gi"},
        "imageGCHighThresholdPercent": 100,
    }
    start("kubelet", config=written("kubelet.json", settings), kubeconfig="config", node_ip=ADDRESS)
    until_it_works("kubectl wait node/node --for=condition=Ready --timeout=0")
    # Zero leaves the machine's own setting alone.
    unset = ["max_per_core", "tcp_timeout_established", "tcp_timeout_close_wait"]
    start(
        "kube-proxy",
        kubeconfig="config",
        cluster_cidr=PODS,
        oom_score_adj=0,
        iptables_localhost_nodeports="false",
        **{f"conntrack_{each}": 0 for each in unset},
    )
    zone = f"cluster.local {{\n bind {ADDRESS}\n kubernetes {{\n kubeconfig config own\n }}\n}}\n"
    start("coredns", conf=written("Corefile", zone))
    until_it_works("iptables --table nat --list-rules KUBE-SERVICES")


if __name__ == "__main__":
    assert os.getpid() == 1, "Outside its own namespaces, this would change the machine."
    os.chdir(folder := sys.argv[1])
    programs = ":".join(f"{TOOLS}/{each}" for each in ("bin", "usr/bin", "usr/sbin"))
    os.environ |= {"PATH": f"{programs}:{os.environ['PATH']}", "HOME": folder}
    os.environ |= {"LD_LIBRARY_PATH": str(LIBRARIES), "XTABLES_LIBDIR": f"{LIBRARIES}/xtables"}
    os.environ["KUBECONFIG"] = f"{folder}/config"
    make_network()
    shield_the_machine()
    start_control_plane()
    start_runtime()
    start_node()
    Path("ready").touch()
    # The processes that lose their parents come to this one.
    while True:
        os.wait()
