"""Timing, isolation from crashes, and tables."""

import multiprocessing
import os
import signal
import time

import numpy as np


def in_child(function, seconds):
    """`function()` in a forked process, or None if it raises, crashes or overruns."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    if (pid := os.fork()) == 0:
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            sender.send(function())
        finally:
            os._exit(0)
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        return None
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def timed(function, most=5):
    """Its value and the least time of up to `most` calls, so that quick ones are timed warm."""
    times = []
    while len(times) < most and (sum(times) < 0.2 or (len(times) == 1 and times[0] < 1)):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return value, min(times)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def print_table(title, headings, rows):
    def line(cells):
        return (
            "| "
            + " | ".join(f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in cells)
            + " |"
        )

    print(f"\n{title}\n", line(headings), "|---" * len(headings) + "|", *map(line, rows), sep="\n", flush=True)


def count_right(outcomes):
    right, wrong = (sum(each[key] for each in outcomes) for key in ("right", "wrong"))
    return f"{right}" + f" ({wrong})" * bool(wrong)


def calls_ratio(outcomes, first):
    pairs = zip(outcomes, first, strict=True)
    return geometric_mean([own["nfev"] / other["nfev"] for own, other in pairs if own["right"] and other["right"]])
