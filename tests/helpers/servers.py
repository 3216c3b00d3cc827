"""UM-Bridge servers on loopback: the example's, or as a script one that misbehaves on request."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from checkout import ROOT

EXAMPLES = ROOT / "examples"


@contextmanager
def umbridge_server(script=EXAMPLES / "umbridge_server.py"):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, script, str(port)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if process.poll() is not None or not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            yield process, port
        finally:
            process.kill()


faulty_server = partial(umbridge_server, __file__)

if __name__ == "__main__":
    import umbridge
    from aiohttp import web

    class Faulty(umbridge.Model):
        def get_input_sizes(self, config):
            return [1]

        get_output_sizes = get_input_sizes

        def supports_evaluate(self):
            return True

        def __call__(self, parameters, config):
            match config.get("fault"):
                case "raise":
                    raise KeyError("solver broke")
                case "hang":
                    Path("stuck").touch()
                    time.sleep(3600)
                case "nan" | "-inf" as value:
                    return [[float(value)]]
                case "short":
                    return [[]]
            return [[parameters[0][0] * config.get("factor", 1)]]

    web.run_app = partial(web.run_app, host="127.0.0.1")
    umbridge.serve_models([Faulty("forward")], int(sys.argv[1]), max_workers=32)
