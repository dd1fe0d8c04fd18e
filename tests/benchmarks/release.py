"""The time and the order of the known spec designs, against an earlier release in the same run.

Run with ``python -m tests.benchmarks.release FOLDER``, where the folder holds that release's
``cee_control``, as ``git worktree add FOLDER 0f1f0b2`` gives it for 0.2. The two take turns, case
by case, so that both meet the same machine.
"""

import multiprocessing
import sys
import time
import warnings
from pathlib import Path

import numpy as np

REPEATS = 3


def serve(folder, connection):
    """In a process of its own, with the package from that folder."""
    sys.path.insert(0, folder)
    import cee_control as cee

    from ..cases import SISO
    from ..jobs import KNOWN, Job
    from ..judge import states

    if Path(cee.__file__).parents[1] != Path(folder):
        raise FileNotFoundError(f"{folder} holds no cee_control")
    warnings.simplefilter("ignore")
    jobs = [Job(case.name, [case.plant], case.specs, {}, 0) for case in SISO] + KNOWN
    connection.send([job.name for job in jobs])
    for place in iter(connection.recv, None):
        start = time.perf_counter()
        controller = jobs[place].design().controller
        connection.send((time.perf_counter() - start, states(controller)))


def started(folder):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    context.Process(target=serve, args=(str(folder.resolve()), theirs), daemon=True).start()
    theirs.close()
    return ours


def timed(connection, place):
    connection.send(place)
    return connection.recv()


if __name__ == "__main__":
    sides = [started(folder) for folder in (Path(__file__).parents[2], Path(sys.argv[1]))]
    names, rows = [side.recv() for side in sides][-1], []
    for place, name in enumerate(names):
        runs = [[timed(side, place) for side in sides] for _ in range(REPEATS)]
        rows.append(np.min(runs, axis=0))
        (now, order), (then, old_order) = rows[-1]
        print(f"{name:28} {now:5.2f} s against {then:5.2f}; {order:.0f} states ({old_order:.0f})")
    (now, orders), (then, old_orders) = np.transpose(rows, (1, 2, 0))
    print(
        f"{now.sum():.1f} s against {then.sum():.1f}: {now.sum() / then.sum():.2f} of the time; "
        f"median {np.median(now / then):.2f}, most {(now / then).max():.2f}; "
        f"{(orders > old_orders).sum()} with more states, {(orders < old_orders).sum()} with fewer"
    )
