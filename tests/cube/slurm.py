"""A private single-node Slurm on 127.0.0.1, from Debian's slurm-wlm and munge. It needs root."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

CONFIGURATION = """
ClusterName=gridmos
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
ReturnToService=2
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


@contextmanager
def single_node(logs, controller, node):
    """Gives the environment in which Slurm's commands reach it."""
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "munged"))):
        pytest.skip("run as root, after: apt-get install slurm-wlm munge")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        host = socket.gethostname().partition(".")[0]
        text = CONFIGURATION.format(host=host, folder=folder, controller=controller, node=node)
        (folder / "slurm.conf").write_text(text)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
        files = {
            "key-file": "key",
            "socket": "munge.socket",
            "pid-file": "munge.pid",
            "seed-file": "seed",
        }
        munged = ["munged", "--foreground", *(f"--{k}={folder / v}" for k, v in files.items())]
        for line in (munged, ["slurmctld", "-D"], ["slurmd", "-D", "-N", host]):
            log = stack.enter_context((logs / f"{line[0]}.log").open("w"))
            daemon = stack.enter_context(
                subprocess.Popen(line, env=environment, stdout=log, stderr=log)
            )
            stack.callback(daemon.terminate)
            time.sleep(1)
        for _ in range(30):
            if (
                "idle"
                in subprocess.run(["sinfo"], env=environment, capture_output=True, text=True).stdout
            ):
                break
            time.sleep(1)
        else:
            pytest.fail(f"Slurm did not start: see the logs in {logs}")
        yield environment
