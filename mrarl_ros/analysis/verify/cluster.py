"""Hand numbered jobs to Dask's workers, on this computer or on a cluster, and lose none."""

from __future__ import annotations

import contextlib
import itertools
import logging
import multiprocessing.resource_tracker
import pkgutil
import queue
import signal
import sys
import tempfile
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Container, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from mrarl_ros.analysis.verify import fingerprint
from mrarl_ros.errors import UserError

Shared = TypeVar("Shared")
Result = TypeVar("Result")

LOOPBACK = "127.0.0.1"
CONNECT = 5.0  # s to reach a scheduler
PATIENCE = 2.0  # s with no result, after which we look at the cluster
AHEAD = 3  # jobs in flight for each thread; no more, so that memory stays flat
ATTEMPTS = 3  # of a job that Dask gave up on, as several workers died with it
_LOCAL = {  # Dask's own logs would grow with the jobs, and its profiler takes their time
    "distributed.admin.low-level-log-length": 20,
    "distributed.scheduler.dashboard.tasks.task-stream-length": 20,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.log-length": 20,
}

log = logging.getLogger("mrarl_ros")


def require_dask() -> Any:
    """Return the module `distributed`."""
    try:
        import distributed
    except ImportError as error:
        raise UserError(
            f"verify runs on Dask, which cannot be imported ({error}): pip install dask distributed"
        ) from None
    return distributed


@contextlib.contextmanager
def connected(scheduler: str | None, workers: int | None, jobs: int) -> Iterator[Any]:
    """Give a client of this scheduler, or else of our own workers: by default one for each core."""
    distributed = require_dask()
    with contextlib.ExitStack() as stack:
        stack.enter_context(_quiet())
        if scheduler:
            client = stack.enter_context(_reach(distributed, scheduler))
            _check_versions(client)
        else:
            import dask.system

            workers = min(jobs, workers or dask.system.CPU_COUNT)
            stack.enter_context(dask.config.set(_LOCAL))
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="mrarl-"))
            with _deaf_children():
                cluster = stack.enter_context(_start(distributed, workers, folder))
                client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        if found := len(client.nthreads()):
            log.info("running on %d worker%s", found, "s" * (found != 1))
        yield client


def results(
    client: Any,
    job: Callable[[Shared, int], Result],
    shared: Shared,
    count: int,
    skip: Container[int] = (),
) -> Iterator[Result]:
    """Yield `job(shared, n)` for each n below `count` and not in `skip`, as they end.

    Raises:
        UserError: A job's own; or the cluster is gone, or unfit.
    """
    # As a task and not as scattered data, so that the scheduler can make it again.
    name = f"mrarl-{uuid.uuid4().hex}"
    common = client.submit(_same, _Sealed(shared), key=f"{name}-shared")
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    flying: dict[Any, int] = {}
    waiting = (number for number in range(count) if number not in skip)
    losses, serial = Counter[int](), itertools.count()
    watch = _Watch(client)

    def submit(number: int) -> None:
        arguments = (fingerprint.FINGERPRINT, job, common, number)
        future = client.submit(_work, *arguments, key=(name, next(serial)), priority=-number)
        flying[future] = number
        future.add_done_callback(ended.put)

    while True:
        watch.check()
        for number in itertools.islice(waiting, max(0, AHEAD * watch.threads - len(flying))):
            submit(number)
        if not flying:
            return
        try:
            future = ended.get(timeout=PATIENCE)
        except queue.Empty:
            continue
        number = flying.pop(future)
        try:
            yield _collect(future)
        except _LostError as error:
            watch.check(now=True)
            losses[number] += 1
            if losses[number] >= ATTEMPTS:
                raise UserError(f"run {number} was lost {ATTEMPTS} times: {error}") from None
            submit(number)


class _LostError(Exception):
    """A job has no result, through no fault of its own."""


class _Sealed:
    """Keeps Dask from looking into a value, and from taking it apart."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Watch:
    """Follows how many threads the cluster has, and notices when it is gone."""

    def __init__(self, client: Any) -> None:
        self._client, self._looked, self._idle = client, -PATIENCE, False
        self._address = client.scheduler.address
        self.threads = 1

    def check(self, *, now: bool = False) -> None:
        if not now and time.monotonic() < self._looked + PATIENCE:
            return
        try:
            if self._client.status != "running":
                raise OSError
            threads = sum(self._client.nthreads().values())
        except (OSError, CancelledError, AttributeError, RuntimeError):
            raise UserError(f"the scheduler at {self._address} is gone") from None
        if not threads and not self._idle:
            log.warning("waiting for a worker: start one with `dask worker %s`", self._address)
        self.threads, self._idle, self._looked = max(1, threads), not threads, time.monotonic()


def _same(value: _Sealed) -> _Sealed:
    return value


def _work(expected: str, job: Callable[[Any, int], Any], shared: _Sealed, number: int) -> Any:
    """Do a job on a worker, which may have joined since the versions were checked."""
    if expected != fingerprint.FINGERPRINT:
        return _other_version("a worker")
    try:
        return _Sealed(job(shared.value, number))
    except UserError as error:  # returned, or the worker would log it as a crash
        return error


def _collect(future: Any) -> Any:
    try:
        answer = future.result()
    except (require_dask().KilledWorker, CancelledError, OSError) as error:
        raise _LostError(error) from None
    except ImportError as error:
        raise _other_version(f"a worker ({error})") from None
    finally:
        future.release()
    if isinstance(answer, UserError):
        raise answer
    return answer.value


def _reach(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT, set_as_default=False)
    except OSError:
        raise UserError(
            f"--scheduler {address}: no Dask scheduler answers there. Start one with `dask "
            "scheduler`, or leave the option out to use this computer's cores"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise UserError(f"--scheduler {address} is not like tcp://HOST:8786: {error}") from None


def _check_versions(client: Any) -> None:
    """Ask through the standard library, which a computer without our package has too."""
    question = (pkgutil.resolve_name, f"{fingerprint.__name__}:FINGERPRINT")
    try:
        answers = {"the scheduler": client.run_on_scheduler(*question)}
    except (ImportError, AttributeError):
        raise _other_version("the scheduler") from None
    for address, answer in client.run(*question, on_error="return").items():
        if not isinstance(answer, OSError):  # one that has just died does no harm
            answers[f"the worker {address}"] = answer
    for who, answer in answers.items():
        if answer != fingerprint.FINGERPRINT:
            raise _other_version(who)


def _other_version(who: str) -> UserError:
    return UserError(
        f"{who} has another version of mrarl_ros, or none, so it would not run your controller: "
        "install this one on the scheduler and on every worker, and restart them"
    )


def _start(distributed: Any, workers: int, folder: str) -> Any:
    """Start a scheduler and its workers. Each also serves HTTP, unless told, on every interface."""
    http = {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs=http,
        local_directory=folder,
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


@contextlib.contextmanager
def _deaf_children() -> Iterator[None]:
    """Block the terminal's signals. Threads and processes that start meanwhile keep them blocked.

    They are ours to end. SIGTERM stays open, as Dask ends its workers with it.
    """
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        multiprocessing.resource_tracker.ensure_running()  # starting it would unblock SIGINT
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's tracebacks from the user: what matters of them becomes a `UserError`."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)
            yield
    finally:
        logger.setLevel(level)
