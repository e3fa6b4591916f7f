"""Servers on the loopback address, for `make test-services`."""

import os
import socket
import subprocess
import sys
import time

import boto3
import pytest


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """Start a server and wait for its port. Its output goes to a log in the returned process's `folder`."""
    started = []

    def start(command_for, **environment):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        folder = tmp_path_factory.mktemp("server")
        with (folder / "log").open("w") as log:
            options = {"cwd": folder, "env": os.environ | environment, "stdout": log, "stderr": log}
            process = subprocess.Popen([*map(str, command_for(port))], start_new_session=True, **options)
        process.port, process.folder = port, folder
        started.append(process)
        for _ in range(600):
            assert process.poll() is None, (folder / "log").read_text()[-3000:]
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return process
            time.sleep(0.2)
        raise TimeoutError((folder / "log").read_text()[-3000:])

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, 9)
        process.wait()


@pytest.fixture(scope="module")
def lake(serve):
    """A client of an S3 server that has the bucket `lake`, and the settings with which Spark reaches that."""
    server = serve(lambda port: [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port])
    endpoint = f"http://127.0.0.1:{server.port}"
    s3a = {
        "endpoint": endpoint,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "connection.ssl.enabled": "false",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "made-up",
        "secret.key": "made-up",
    }
    settings = {f"spark.hadoop.fs.s3a.{key}": value for key, value in s3a.items()}
    settings["spark.jars.packages"] = "org.apache.hadoop:hadoop-aws:3.5.0"  # brings the AWS SDK
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        keys = {"aws_access_key_id": "made-up", "aws_secret_access_key": "made-up"}
        client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
        client.create_bucket(Bucket="lake")
        yield client, settings
