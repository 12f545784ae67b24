import subprocess
import sys

from hack.files import CHECKOUT
from hack.ports import free_port, is_free

CHOOSE = "import sys; from hack import ports; ports._CANDIDATES = [int(sys.argv[1])] * 200; print(ports.free_port())"


def test_a_port_is_kept_from_other_processes_before_its_server_listens():
    port = free_port()
    other = subprocess.run([sys.executable, "-c", CHOOSE, str(port)], cwd=CHECKOUT, capture_output=True, text=True)
    assert "Found no free port" in other.stderr
    assert is_free(port)
