import subprocess
import sys


def test_a_profiler_still_works_after_a_busy_program_was_stopped():
    script = """
import cProfile, threading
from stepwell.programs import guard
guard.LONGEST_SECONDS, guard._TICK_SECONDS, stopped = 0, 0.01, []
def spin():
    try:
        with guard._WATCHDOG.watching():
            while True:
                pass
    except guard._BusyError:
        stopped.append(True)
(thread := threading.Thread(target=spin)).start()
thread.join()
with cProfile.Profile():
    (lambda: None)()
assert stopped
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == 0
