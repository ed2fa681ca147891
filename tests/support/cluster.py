"""A Kubernetes cluster of one node, from the plain programs, with its own containerd and no image registry."""

import json
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import trustme

from tests.support.agents import ROOT, wait_for
from tests.support.image import WHEELS, LackError, base_and_wheels, check_builder, complaint, run
from tests.support.node import ADDRESS, BRIDGE, NAMESPACES, SUBNET, running_node

PREFIX = ROOT / "build/kubernetes"
CONDA_PACKAGES = "kubernetes-server kubernetes-node kubernetes-client etcd coredns"
FROM_CONDA = (
    "etcd",
    "kube-apiserver",
    "kube-controller-manager",
    "kube-scheduler",
    "kubelet",
    "kube-proxy",
    "kubectl",
    "coredns",
)
FROM_DEBIAN = {
    "containerd": "containerd",
    "ctr": "containerd",
    "runc": "runc",
    "ip": "iproute2",
    "nft": "nftables",
    "unshare": "util-linux",
}
CNI_FOLDERS = (Path("/usr/lib/cni"), Path("/opt/cni/bin"))
NODE, DOMAIN, SERVICE_SUBNET = "node", "cluster.local", "10.96.0.0/24"
VOLUMES = 2
PATIENCE_S = 240


def program(name):
    return shutil.which(name, path=f"{PREFIX}/bin:{os.environ['PATH']}")


def _cni_folder():
    return next((folder for folder in CNI_FOLDERS if (folder / "bridge").exists()), None)


def check_machine():
    """Raises LackError before anything is downloaded or built."""
    for name in FROM_CONDA:
        if not program(name):
            remedy = f"micromamba create -p {PREFIX.relative_to(ROOT)} -c conda-forge {CONDA_PACKAGES}"
            raise LackError(f"There is no {name} on the PATH. Install it: {remedy}.")
    for name, package in FROM_DEBIAN.items():
        if not shutil.which(name):
            raise LackError(f"There is no {name} on the PATH. Install it: apt-get install {package}.")
    if not _cni_folder():
        raise LackError("There is no CNI bridge plugin. Install it: apt-get install containernetworking-plugins.")
    if words := complaint("unshare", "--net", "--cgroup", *NAMESPACES, "true"):
        raise LackError(f"The cluster cannot have namespaces of its own ({words}). Run as root, outside a container.")
    check_builder()


class Cluster:
    """`image` is the name, with no tag, under which its containerd has rrcal's image."""

    def __init__(self, node, image):
        self.node, self.image, self._folder = node, image, node.folder
        self._kubeconfig, self._socket = self._folder / "kubeconfig", self._folder / "containerd.sock"
        self._ca, self._pem = self._folder / "ca.pem", self._folder / "admin.pem"

    def kubectl_command(self, *arguments):
        return program("kubectl"), f"--kubeconfig={self._kubeconfig}", f"--cache-dir={self._folder}/cache", *arguments

    def kubectl(self, *arguments, input=None):
        self.node.check_alive()
        return run(*self.kubectl_command(*arguments), input=input)

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "--output=json"))

    def wait_for(self, look, every_s=1):
        """It gives up at once if a part of the cluster has ended."""
        return wait_for(lambda: self.node.check_alive() or look(), PATIENCE_S, every_s)

    def print_logs(self):
        for log in sorted([*self._folder.glob("*.log"), *self._folder.glob("log/pods/*/*/*.log")]):
            lines = log.read_text(errors="replace").splitlines()[-12:]
            print(f"--- {log.relative_to(self._folder)}", *(line[:400] for line in lines), sep="\n")
        print(subprocess.run(self.kubectl_command("get", "pods,events"), capture_output=True, text=True).stdout)

    def start(self, archive):
        self._make_credentials()
        self._start_containerd(archive)
        self._start_control_plane()
        self._start_kubelet()
        self._start_proxy()
        self._start_dns()
        self._add_volumes()
        self.wait_for(lambda: self._answers("wait", "--for=condition=Ready", f"node/{NODE}"))
        self.wait_for(lambda: self._answers("get", "serviceaccount", "default"))

    def _answers(self, *arguments):
        return not complaint(*self.kubectl_command(*arguments))

    def _start(self, name, *arguments):
        self.node.start(name, program(name), *arguments)

    def _write(self, name, content):
        """JSON is also YAML."""
        path = self._folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    def _make_credentials(self):
        """One key serves every part, as server and as client. The pods have none."""
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self._ca)
        admin = authority.issue_cert(ADDRESS, common_name="admin", organization_name="system:masters")
        admin.private_key_and_cert_chain_pem.write_to_path(self._pem)
        server = {"server": f"https://{ADDRESS}:6443", "certificate-authority": str(self._ca)}
        user = {"client-certificate": str(self._pem), "client-key": str(self._pem)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "admin", "user": user}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
            "current-context": "test",
        }
        self._write(self._kubeconfig.name, config)

    def _start_containerd(self, archive):
        addresses = {"type": "host-local", "subnet": SUBNET, "gateway": ADDRESS, "routes": [{"dst": SERVICE_SUBNET}]}
        bridge = {"type": "bridge", "bridge": BRIDGE, "isGateway": True, "ipam": addresses}
        network = self._write("cni/pods.conflist", {"cniVersion": "0.4.0", "name": "pods", "plugins": [bridge]})
        config = f"""
            version = 2
            disabled_plugins = ["io.containerd.internal.v1.opt"]  # it writes to /opt
            grpc.address = "{self._socket}"
            [plugins."io.containerd.grpc.v1.cri"]
            sandbox_image = "{self.image}-pause:latest"
            restrict_oom_score_adj = true  # no pod is to outlast the machine's own processes
            disable_apparmor = true  # its profile would be loaded for the whole machine
            cni = {{ bin_dir = "{_cni_folder()}", conf_dir = "{network.parent}" }}
        """
        self._start("containerd", "--config", self._write("containerd.toml", config))
        ctr = ("ctr", "--address", self._socket, "--namespace", "k8s.io")
        self.wait_for(lambda: self._socket.exists() and not complaint(*ctr, "version"))
        run(*ctr, "images", "import", archive)

    def _start_control_plane(self):
        self._start("etcd", "--data-dir=/var/lib/etcd", "--unsafe-no-fsync", "--log-level=warn")
        self._start(
            "kube-apiserver",
            "--etcd-servers=http://127.0.0.1:2379",
            f"--advertise-address={ADDRESS}",
            f"--service-cluster-ip-range={SERVICE_SUBNET}",
            "--authorization-mode=RBAC",
            f"--client-ca-file={self._ca}",
            f"--tls-cert-file={self._pem}",
            f"--tls-private-key-file={self._pem}",
            f"--kubelet-client-certificate={self._pem}",
            f"--kubelet-client-key={self._pem}",
            "--kubelet-preferred-address-types=InternalIP",
            f"--service-account-issuer=https://kubernetes.default.svc.{DOMAIN}",
            f"--service-account-key-file={self._pem}",
            f"--service-account-signing-key-file={self._pem}",
        )
        self.wait_for(lambda: self._answers("get", "--raw", "/readyz"), every_s=2)
        alone = (f"--kubeconfig={self._kubeconfig}", "--leader-elect=false", "--secure-port=0")
        self._start("kube-controller-manager", *alone, "--flex-volume-plugin-dir=/var/lib/volume-plugins")
        self._start("kube-scheduler", *alone)

    def _start_kubelet(self):
        config = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "containerRuntimeEndpoint": f"unix://{self._socket}",
            "authentication": {"x509": {"clientCAFile": str(self._ca)}},
            "clusterDNS": [ADDRESS],
            "clusterDomain": DOMAIN,
            "resolvConf": "",
            "volumePluginDir": "/var/lib/volume-plugins",
            # It takes the machine as it is, and changes nothing.
            "protectKernelDefaults": True,
            "makeIPTablesUtilChains": False,
            "oomScoreAdj": 0,
            "failSwapOn": False,
            "failCgroupV1": False,
            # A disk that is nearly full is no reason to evict a pod, or to drop an image that cannot be pulled again.
            "evictionHard": {"memory.available": "100Mi"},
            "imageGCHighThresholdPercent": 100,
            "localStorageCapacityIsolation": False,
        }
        places = (f"--config={self._write('kubelet.json', config)}", f"--kubeconfig={self._kubeconfig}")
        self._start("kubelet", *places, f"--hostname-override={NODE}", f"--node-ip={ADDRESS}")

    def _start_proxy(self):
        """It gives Services their addresses, by rules in the node's own network."""
        self._start(
            "kube-proxy",
            f"--kubeconfig={self._kubeconfig}",
            f"--hostname-override={NODE}",
            "--proxy-mode=nftables",
            "--masquerade-all",  # so that replies pass the rules too, with no br_netfilter
            "--conntrack-max-per-core=0",  # leaves the size of the machine's table alone
            "--oom-score-adj=0",
        )

    def _start_dns(self):
        """It holds an answer, and the lack of one, for 30 s, as many clusters' resolvers do. It asks no other."""
        zone = f"kubernetes {DOMAIN} {{\nkubeconfig {self._kubeconfig}\nttl 30\n}}"
        self._start("coredns", "-conf", self._write("Corefile", f".:53 {{\nbind {ADDRESS}\n{zone}\ncache 30\n}}\n"))

    def _add_volumes(self):
        """Empty folders of root's, as a provisioner would give."""
        here = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": [NODE]}]}
        for number in range(VOLUMES):
            (folder := self._folder / f"volume-{number}").mkdir()
            spec = {
                "capacity": {"storage": "100Gi"},
                "accessModes": ["ReadWriteOnce"],
                "local": {"path": str(folder)},
                "nodeAffinity": {"required": {"nodeSelectorTerms": [here]}},
            }
            volume = {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": folder.name}, "spec": spec}
            self.kubectl("create", "--filename=-", input=json.dumps(volume))


def save_images(image, tag, archive):
    """rrcal's image, and the one that holds a pod's namespaces open. Docker keeps neither."""
    with base_and_wheels(image) as base_image:
        build = ("docker", "build", "--network=none", "--force-rm")
        arguments = (f"--build-arg=BASE_IMAGE={base_image}", f"--build-arg=WHEELS={WHEELS}")
        run(*build, *arguments, "--file=deploy/Dockerfile", f"--tag={image}:{tag}", ".")
        run(*build, f"--tag={image}-pause", "-", input=f'FROM {base_image}\nENTRYPOINT ["sleep", "infinity"]\n')
        run("docker", "save", f"--output={archive}", f"{image}:{tag}", f"{image}-pause:latest")


@contextmanager
def running_cluster(tag):
    """With rrcal's image under this tag. Whatever it makes, it removes."""
    check_machine()
    # Not under pytest's folder, whose name may be too long for a socket's.
    with tempfile.TemporaryDirectory(prefix="rrcal-cluster-") as name:
        folder, image = Path(name), f"rrcal-test-{os.urandom(4).hex()}"
        save_images(image, tag, folder / "images.tar")
        with running_node(folder) as node:
            cluster = Cluster(node, image)
            try:
                cluster.start(folder / "images.tar")
            except AssertionError:
                cluster.print_logs()
                raise
            yield cluster
