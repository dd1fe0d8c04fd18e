"""`control.mixsyn` and `control.hinfsyn` in a child process, because they can hang."""

import multiprocessing
import time
import warnings

import control as ct
import numpy as np


def _serve(connection):
    warnings.simplefilter("ignore")
    connection.send("ready")
    while (job := connection.recv()) is not None:
        name, *systems, repeats = job
        systems = [ct.ss(*s) if isinstance(s, tuple) else s for s in systems]
        try:
            times = []
            for _ in range(repeats):
                start = time.perf_counter()
                k, cl, gamma, *_ = getattr(ct, name)(*systems)
                times.append(time.perf_counter() - start)
            # The gamma that it reports can be far below the norm of the loop that it returns.
            omega = np.append(np.geomspace(1e-5, 1e6, 1000), np.abs(cl.poles().imag))
            gains = np.linalg.svd(cl(1j * omega, squeeze=False).T, compute_uv=False)
            stable = (cl.poles().real < 0).all()
            connection.send(
                (max(gamma[0] if name == "mixsyn" else gamma, gains.max()), k.nstates, min(times))
                if stable
                else None
            )
        except Exception:
            connection.send(None)


class Peer:
    """Call it for (gamma, states, seconds), or None if the peer gives no stable loop in time."""

    def __init__(self, limit=3.0):
        self.limit, self.child = limit, None

    def __call__(self, plant, arguments, repeats=1, name="mixsyn"):
        if self.child is None:
            context = multiprocessing.get_context("spawn")
            self.connection, theirs = context.Pipe()
            self.child = context.Process(target=_serve, args=(theirs,), daemon=True)
            self.child.start()
            assert self.connection.poll(120) and self.connection.recv() == "ready"
        systems = [
            (s.A, s.B, s.C, s.D) if isinstance(s, ct.StateSpace) else s for s in (plant, *arguments)
        ]
        self.connection.send((name, *systems, repeats))
        if self.connection.poll(self.limit * repeats):
            return self.connection.recv()
        self.close()
        return None

    def close(self):
        if self.child is not None:
            self.child.kill()
            self.child.join()
            self.child = None
