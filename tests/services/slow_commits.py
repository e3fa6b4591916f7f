"""An S3 server on which a commit to the table `raced` waits a while for a rival, so that the two surely overlap."""

import re
import sys
import threading
from contextlib import suppress

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

s3, rivals = DomainDispatcherApplication(create_backend_app), {}


def application(request, respond):
    path = request["PATH_INFO"]
    if request["REQUEST_METHOD"] == "PUT" and re.search(r"/raced/_delta_log/0+2\.json$", path):
        with suppress(threading.BrokenBarrierError):
            rivals.setdefault(path, threading.Barrier(2)).wait(20)
    return s3(request, respond)


run_simple("127.0.0.1", int(sys.argv[1]), application, threaded=True)
