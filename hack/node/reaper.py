"""Kills the containers when the node ends, even by SIGKILL.

It runs beside the node and reads `+PID` and `-PID` lines. The end of its input means that the node is gone.
"""

import sys

from hack.node import processes


def main() -> None:
    leaders: set[int] = set()
    for line in sys.stdin:
        if line.startswith("+"):
            leaders.add(int(line[1:]))
        else:
            leaders.discard(int(line[1:]))
    for leader in leaders:
        for pid in [*processes.tree(leader), -leader]:
            processes.kill(pid)


if __name__ == "__main__":
    main()
