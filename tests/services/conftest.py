"""Servers on the loopback address, for `make test-all`."""

import sys
from contextlib import ExitStack
from pathlib import Path

import boto3
import pytest

from tests.servers import server


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """Start a server and wait for its port. Its output goes to a log in the returned process's `folder`."""
    with ExitStack() as stack:
        yield lambda command_for, **environment: stack.enter_context(
            server(command_for, tmp_path_factory.mktemp("server"), **environment)
        )


@pytest.fixture(scope="module")
def lake(serve):
    """A client of an S3 server that has the bucket `lake`, and the settings with which Spark reaches that."""
    s3 = serve(lambda port: [sys.executable, Path(__file__).with_name("slow_commits.py"), port])
    endpoint = f"http://127.0.0.1:{s3.port}"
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
