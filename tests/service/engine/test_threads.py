import asyncio
import threading
import time

from slicewise.engine.runtime.threads import Threads


def test_work_that_turns_out_slow_leaves_the_event_loop():
    caller = threading.current_thread()

    def steps():
        for pause_s in (0.05, 0, 0):
            time.sleep(pause_s)
            yield threading.current_thread() is caller

    threads = Threads()
    on_the_loop = [asyncio.run(threads.in_steps(is_slow, steps())) for is_slow in (False, True)]
    threads.close()
    assert on_the_loop == [[True, False, False], [False] * 3]
