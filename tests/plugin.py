"""A family whose methods misbehave on request. The optimum picks the highest site."""

import ctypes
import fcntl
import os
import random
import signal
import time
from pathlib import Path

from coverlab import Evaluation, InvalidPlacement, Method, Outcome, Params, Problem, Sensor

KEPT_BY_COMPILER = []


class Size(Params):
    n_sites: int = 5


class Mischief(Params):
    marker: str | None = None
    seconds: float = 0.0


def evaluate(n_sites, placement):
    if marker := os.environ.get("TEST_ENDLESS_EVALUATOR"):
        Path(marker).touch()
        loop()
    if len(placement) != 1 or not 0 <= placement[0].site < n_sites:
        raise InvalidPlacement("It needs one sensor on a site.")
    return Evaluation(placement[0].site, placement, {"height": 2 * placement[0].site})


def honest(n_sites, params, context):
    if params.marker:
        with Path(params.marker).open("a") as file:
            print(os.getpid(), file=file)
    time.sleep(params.seconds)
    print("said by Python")
    ctypes.CDLL(None).puts(b"said by C")
    context.found(0, [Sensor(0)])
    context.proved(n_sites + 3)
    return Outcome([Sensor(n_sites - 1)], n_sites - 1)


def after_progress(misdeed):
    def solve(n_sites, params, context):
        context.found(1, [Sensor(1)])
        context.proved(n_sites + 1)
        return misdeed(n_sites, params, context)

    return solve


def loop(*_):
    # One call that never returns to the interpreter.
    ctypes.PyDLL(None).sleep(600)


def wait(n_sites, params, context):
    Path(params.marker).write_text(str(os.getpid()))
    return loop()


def wait_proved(n_sites, params, context):
    context.found(n_sites - 1, [Sensor(n_sites - 1)])
    context.proved(n_sites - 1)
    return wait(n_sites, params, context) if params.marker else loop()


def wait_lying(n_sites, params, context):
    context.found(n_sites, [Sensor(n_sites)])
    return wait(n_sites, params, context)


def climb(n_sites, params, context):
    """Lowers its bound until the marker exists. It finds site 2 when a second file appears."""
    while not Path(params.marker).exists():
        context.proved(n_sites + 1 / (1 + context.elapsed()))
        if Path(f"{params.marker}-higher").exists() and context.found(2, [Sensor(2)]):
            Path(f"{params.marker}-found").touch()
        time.sleep(0.05)
    return Outcome([Sensor(n_sites - 1)], n_sites - 1)


def hog(*_):
    kept = b"x" * 400 * 2**20
    time.sleep(1)
    return Outcome([Sensor(len(kept) % 2)])


def grow(*_):
    """Takes memory until it is killed, but never more than the machine can spare."""
    kept = []
    while len(kept) < 70:
        kept.append(b"x" * 100 * 2**20)
        time.sleep(0.02)
    time.sleep(10)
    raise RuntimeError("nothing killed it")


def grow_once(n_sites, params, context):
    """Its first try is killed with site 3. The next finds less, and tells if it has company."""
    tried = Path(f"{params.marker}-{context.seed}")
    with Path(params.marker).open("w") as room:
        if not tried.exists():
            fcntl.flock(room, fcntl.LOCK_SH)
            context.found(3, [Sensor(3)])
            time.sleep(3)
            tried.touch()
            return grow()
        fcntl.flock(room, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(2)
    return Outcome([Sensor(2)])


def compiles(*_):
    """Numba runs an overload while it compiles, so this one makes compiling costly."""
    from numba import njit
    from numba.extending import overload

    def costly(): ...

    @overload(costly)
    def _():
        KEPT_BY_COMPILER.append(b"x" * 300 * 2**20)
        passing = b"x" * 100 * 2**20
        time.sleep(0.3)
        del passing
        return lambda: 2

    return Outcome([Sensor(njit(lambda: costly())())])


def compiles_for_long(n_sites, params, context):
    """Stops the clock as a kernel does, and then goes on as `loop` if it has a marker."""
    from coverlab.core.clock import CLOCK

    with CLOCK.stopped():
        time.sleep(params.seconds)
    return loop() if params.marker else Outcome([Sensor(2)])


def chatter(*_):
    print("first\n" + "x" * 5_000_000 + "\nlast")
    return Outcome([Sensor(1)])


def kill_worker_once(n_sites, params, context):
    if Path(params.marker).exists():
        return Outcome([Sensor(n_sites - 1)], n_sites - 1)
    Path(params.marker).touch()
    os.kill(os.getppid(), signal.SIGKILL)
    return loop()


def needs_file(n_sites, params, context):
    return Outcome([Sensor(int(Path(params.marker).read_text()))])


def threads(n_sites, params, context):
    import numpy as np
    from threadpoolctl import threadpool_info

    np.ones((2, 2)) @ np.ones((2, 2))
    context.metrics["threads"] = max([1, *(pool["num_threads"] for pool in threadpool_info())])
    return Outcome([Sensor(0)])


MISDEEDS = {
    "loop": loop,
    "wait": wait,
    "wait_proved": wait_proved,
    "wait_lying": wait_lying,
    "climb": climb,
    "hog": hog,
    "grow": grow,
    "grow_once": grow_once,
    "compiles": compiles,
    "compiles_for_long": compiles_for_long,
    "chatter": chatter,
    "segfault": lambda *_: ctypes.string_at(0),
    "exit": lambda *_: os._exit(3),
    "raise": lambda *_: 1 / 0,
    "kill_worker_once": kill_worker_once,
    "needs_file": needs_file,
    "threads": threads,
    "off_site": lambda n_sites, *_: Outcome([Sensor(n_sites)]),
    "false_proof": lambda *_: Outcome([Sensor(1)], 1),
    "dice": lambda n_sites, *_: Outcome([Sensor(1, x=random.random())]),
}

PROBLEM = Problem(
    name="toy",
    summary="Pick the highest site.",
    params=Size,
    sense=lambda _: "max",
    build=lambda params, seed: params.n_sites,
    evaluate=evaluate,
    plot=lambda *_: None,
    methods=[
        Method("tuned", "Finds the optimum.", honest, Mischief),
        Method("wait_idle", "Finds nothing.", wait, Mischief, exact=False),
        *(
            Method(name, "Misbehaves.", after_progress(misdeed), Mischief, exact=False)
            for name, misdeed in MISDEEDS.items()
        ),
    ],
    small=[{}],
    hard=[{"n_sites": 9}],
)
