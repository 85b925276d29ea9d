"""Run a test over TLS and S3 between network namespaces, and cut one worker off mid-run.

Needs root, iproute2 and the packages s3fs, moto[server] and cryptography; it skips without them.
All traffic stays inside the namespaces that it makes.
"""

import importlib.util
import os
import shutil
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

HOSTS = {"storage": 1, "scheduler": 2, "worker1": 3, "worker2": 4, "driver": 5}
ADDRESS = {host: f"10.77.0.{number}" for host, number in HOSTS.items()}
SCHEDULER, SECRET = f"tls://{ADDRESS['scheduler']}:8786", "not-a-real-secret-key"


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def drive(prefix):
    import fsspec
    from distributed import Client

    import distsel as ds

    fsspec.filesystem("s3").mkdir("studies")
    design = ds.simulate.cox_screening(features=6000)
    study = design.data.save("s3://studies/one.zarr", block_size=250)
    study = study.save("s3://studies/one.zarr", block_size=500, overwrite=True)
    expected = ds.stepdown(design.data, design.outcome, resamples=50_000).table

    def cut():
        while not list(Path("checkpoint").glob("*.zip")):
            time.sleep(0.01)
        ip(f"-n {prefix}-switch link set worker2 down")

    with Client(SCHEDULER, timeout=60) as client:
        client.wait_for_workers(2, timeout=90)
        threading.Thread(target=cut, daemon=True).start()
        test = ds.stepdown(study, design.outcome, resamples=50_000, checkpoint="checkpoint")
        assert len(client.nthreads()) == 1
    assert test.table.p_adjusted.equals(expected.p_adjusted)
    print("With one worker cut off, the p-values are identical.")

    test.save("test.zip")
    files = [path for path in Path().rglob("*") if path.is_file()]
    assert not any(SECRET.encode() in path.read_bytes() for path in files)
    print("The secret key is in no result, checkpoint or log.")

    # The scheduler speaks first, so a connection that it accepts receives something.
    for certified in (True, False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.load_verify_locations("cert.pem")
        if certified:
            context.load_cert_chain("cert.pem", "key.pem")
        greeting = b""
        plain = socket.create_connection((ADDRESS["scheduler"], 8786), timeout=10)
        with suppress(ssl.SSLError, ConnectionError), context.wrap_socket(plain) as connection:
            greeting = connection.recv(1)
        assert bool(greeting) == certified
    print("A client without a certificate is refused.")


def build_network(prefix, cleanup):
    for name in ("switch", *HOSTS):
        ip(f"netns add {prefix}-{name}")
        cleanup.callback(ip, f"netns delete {prefix}-{name}")
    ip(f"-n {prefix}-switch link add hub up type bridge")
    for host, address in ADDRESS.items():
        ip(f"-n {prefix}-switch link add {host} type veth peer name eth0 netns {prefix}-{host}")
        ip(f"-n {prefix}-switch link set {host} master hub up")
        for command in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(f"-n {prefix}-{host} {command}")


def settings(folder):
    from distributed import Security

    security, comm = Security.temporary(), "DASK_DISTRIBUTED__COMM__"
    (folder / "cert.pem").write_text(security.tls_ca_file)
    (folder / "key.pem").write_text(security.tls_client_key)
    variables = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
    variables |= {f"{comm}REQUIRE_ENCRYPTION": "True", f"{comm}TLS__CA_FILE": "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        variables |= {f"{comm}TLS__{role}__CERT": "cert.pem", f"{comm}TLS__{role}__KEY": "key.pem"}
    return variables | {
        f"{comm}TIMEOUTS__TCP": "12s",
        f"{comm}TIMEOUTS__CONNECT": "10s",
        "AWS_ENDPOINT_URL": f"http://{ADDRESS['storage']}:5000",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def main():
    lacking = [
        name for name in ("s3fs", "moto", "cryptography") if not importlib.util.find_spec(name)
    ]
    if not shutil.which("ip") or os.geteuid() != 0 or lacking:
        print(
            f"Skipped: this needs root and iproute2{''.join(', and ' + name for name in lacking)}."
        )
        return 0
    prefix = f"distsel{os.getpid()}"
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        build_network(prefix, cleanup)
        variables = settings(folder)

        def start(host, *arguments):
            command = ["ip", "netns", "exec", f"{prefix}-{host}", sys.executable, *arguments]
            log = (
                None
                if host == "driver"
                else cleanup.enter_context((folder / f"{host}.log").open("w"))
            )
            process = subprocess.Popen(command, cwd=folder, env=variables, stdout=log, stderr=log)
            cleanup.callback(process.wait)
            cleanup.callback(process.kill)
            return process

        start("storage", "-m", "moto.server", "-H", ADDRESS["storage"], "-p", "5000")
        start("scheduler", "-m", "dask", "scheduler", "--host", SCHEDULER, "--no-dashboard")
        for host in ("worker1", "worker2"):
            start(
                host,
                "-m",
                "dask",
                "worker",
                SCHEDULER,
                "--nthreads",
                "1",
                "--no-nanny",
                "--no-dashboard",
            )
        for _ in range(600):
            if "Running on" in (folder / "storage.log").read_text():
                break
            time.sleep(0.1)
        return start("driver", str(Path(__file__).resolve()), prefix).wait(timeout=400)


if __name__ == "__main__":
    sys.exit(drive(sys.argv[1]) if sys.argv[1:] else main())
