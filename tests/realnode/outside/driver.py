"""`python -m hack.realnode run`, with a shell script in place of Kubernetes: driver.py STATE SCRIPT COMMAND..."""

import os
import sys
from pathlib import Path

from hack.realnode import throwaway
from hack.realnode.signals import exiting_plainly

if __name__ == "__main__":
    state, script, *command = sys.argv[1:]
    with exiting_plainly():
        sys.exit(throwaway.run(Path(state), ["sh", "-c", script], command, os.environ))
