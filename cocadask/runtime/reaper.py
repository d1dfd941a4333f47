"""A script that cancels a run's queue jobs if its client dies without doing so.

Its arguments are the command that cancels a job. Each line of its input lists the jobs that are
then in the queue. The input ends when the client does, however that comes about.
"""

import subprocess
import sys
from collections import deque

if __name__ == "__main__":
    for job in "".join(deque(sys.stdin, maxlen=1)).split():
        subprocess.run([*sys.argv[1:], job], check=False)
