"""Run numbered jobs on Dask workers, locally or on a cluster, and resubmit any that are lost."""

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
CONNECT_TIMEOUT = 5.0  # s to reach a scheduler
POLL_INTERVAL = 2.0  # s between checks of the cluster
JOBS_PER_THREAD = 3  # jobs submitted ahead, which keeps threads busy and bounds the memory
MAX_ATTEMPTS = 3  # submissions of a job that Dask abandons because its workers die
_LOCAL_CONFIG = {  # Dask's logs would grow with the number of jobs, and its profiler costs CPU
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
    """Yield a client of this scheduler, or else of local workers: by default one for each core."""
    distributed = require_dask()
    with contextlib.ExitStack() as stack:
        stack.enter_context(_dask_log_suppressed())
        if scheduler:
            client = stack.enter_context(_connect(distributed, scheduler))
            _check_versions(client)
        else:
            import dask.system

            workers = min(jobs, workers or dask.system.CPU_COUNT)
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="mrarl-"))
            with _terminal_signals_blocked():
                cluster = stack.enter_context(_start_local_cluster(distributed, workers, folder))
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
    """Yield `job(shared, n)` for each n below `count` and not in `skip`, as the jobs finish.

    Raises:
        UserError: A job raised it, the scheduler is gone, or a worker has another version.
    """
    # As a task and not as scattered data, so that the scheduler can make it again.
    name = f"mrarl-{uuid.uuid4().hex}"
    common = client.submit(_identity, _Opaque(shared), key=f"{name}-shared")
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    in_flight: dict[Any, int] = {}
    waiting = (number for number in range(count) if number not in skip)
    losses, serial = Counter[int](), itertools.count()
    monitor = _ClusterMonitor(client)

    def submit(number: int) -> None:
        arguments = (fingerprint.FINGERPRINT, job, common, number)
        future = client.submit(_run_job, *arguments, key=(name, next(serial)), priority=-number)
        in_flight[future] = number
        future.add_done_callback(finished.put)

    while True:
        monitor.check()
        free = max(0, JOBS_PER_THREAD * monitor.threads - len(in_flight))
        for number in itertools.islice(waiting, free):
            submit(number)
        if not in_flight:
            return
        try:
            future = finished.get(timeout=POLL_INTERVAL)
        except queue.Empty:
            continue
        number = in_flight.pop(future)
        try:
            yield _collect(future)
        except _JobLostError as error:
            monitor.check(now=True)
            losses[number] += 1
            if losses[number] >= MAX_ATTEMPTS:
                raise UserError(f"run {number} was lost {MAX_ATTEMPTS} times: {error}") from None
            submit(number)


class _JobLostError(Exception):
    """A job has no result because its worker died or its connection was lost."""


class _Opaque:
    """Wraps a value, so that Dask does not traverse it or interpret it as a task graph."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _ClusterMonitor:
    """Polls the number of threads in the cluster, and detects the loss of the scheduler."""

    def __init__(self, client: Any) -> None:
        self._client, self._last_poll, self._idle = client, -POLL_INTERVAL, False
        self._address = client.scheduler.address
        self.threads = 1

    def check(self, *, now: bool = False) -> None:
        if not now and time.monotonic() < self._last_poll + POLL_INTERVAL:
            return
        try:
            if self._client.status != "running":
                raise OSError
            threads = sum(self._client.nthreads().values())
        except (OSError, CancelledError, AttributeError, RuntimeError):
            raise UserError(f"the scheduler at {self._address} is gone") from None
        if not threads and not self._idle:
            log.warning("waiting for a worker: start one with `dask worker %s`", self._address)
        self.threads, self._idle, self._last_poll = max(1, threads), not threads, time.monotonic()


def _identity(value: _Opaque) -> _Opaque:
    return value


def _run_job(expected: str, job: Callable[[Any, int], Any], shared: _Opaque, number: int) -> Any:
    """Run a job on a worker. Check the version again, as the worker may have joined later."""
    if expected != fingerprint.FINGERPRINT:
        return _version_error("a worker")
    try:
        return _Opaque(job(shared.value, number))
    except UserError as error:  # returned, or the worker would log it as a crash
        return error


def _collect(future: Any) -> Any:
    try:
        answer = future.result()
    except (require_dask().KilledWorker, CancelledError, OSError) as error:
        raise _JobLostError(error) from None
    except ImportError as error:
        raise _version_error(f"a worker ({error})") from None
    finally:
        future.release()
    if isinstance(answer, UserError):
        raise answer
    return answer.value


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except OSError:
        raise UserError(
            f"--scheduler {address}: no Dask scheduler answers there. Start one with `dask "
            "scheduler`, or leave the option out to use this computer's cores"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise UserError(f"--scheduler {address} is not like tcp://HOST:8786: {error}") from None


def _check_versions(client: Any) -> None:
    """Compare the fingerprints of the scheduler and the workers with the local one.

    The query uses only the standard library, so it also runs where the package is not installed.
    """
    query = (pkgutil.resolve_name, f"{fingerprint.__name__}:FINGERPRINT")
    try:
        answers = {"the scheduler": client.run_on_scheduler(*query)}
    except (ImportError, AttributeError):
        raise _version_error("the scheduler") from None
    for address, answer in client.run(*query, on_error="return").items():
        if not isinstance(answer, OSError):  # OSError: the worker has just died
            answers[f"the worker {address}"] = answer
    for who, answer in answers.items():
        if answer != fingerprint.FINGERPRINT:
            raise _version_error(who)


def _version_error(who: str) -> UserError:
    return UserError(
        f"{who} has another version of mrarl_ros, or none, so it would not run your controller: "
        "install this one on the scheduler and on every worker, and restart them"
    )


def _start_local_cluster(distributed: Any, workers: int, folder: str) -> Any:
    """Start a local scheduler and workers, with their HTTP servers bound to loopback only."""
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
def _terminal_signals_blocked() -> Iterator[None]:
    """Block SIGINT and SIGHUP, so that threads and processes started meanwhile inherit the block.

    The main process then shuts them down in order. SIGTERM is not blocked, because Dask ends its
    workers with it.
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
def _dask_log_suppressed() -> Iterator[None]:
    """Suppress Dask's log and tracebacks. Failures that matter are raised as `UserError`."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)
            yield
    finally:
        logger.setLevel(level)
