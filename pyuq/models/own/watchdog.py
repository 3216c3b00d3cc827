"""A script that ends the process groups that it was told of, when its parent is gone.

It reads a group's number when that starts, and minus the number when it has ended. Its input
closes however the parent dies, even by SIGKILL.
"""

import os
import signal
import sys
from contextlib import suppress

if __name__ == "__main__":
    groups: set[int] = set()
    for number in map(int, sys.stdin):
        groups = groups | {number} if number > 0 else groups - {-number}
    for group in groups:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)
