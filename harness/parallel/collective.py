"""Keeping ranks in step when one of them does something alone, or fails alone."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

from harness.base.wording import notice
from harness.user.code import describe_error

T = TypeVar("T")

_PATIENCE_S = 15


def _outcome(action: Callable[[], T]) -> tuple[Any, Exception | None]:
    try:
        return action(), None
    except Exception as error:
        return None, error


def _sendable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(describe_error(error or Exception()))


def on_rank0(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its result or its error."""
    result, own = _outcome(action) if comm.rank == 0 else (None, None)
    result, failure = comm.bcast((result, own and _sendable(own)))
    if failure:
        raise own or failure
    return result


def on_world_rank0(action: Callable[[], T]) -> T:
    return on_rank0(MPI.COMM_WORLD, action)


def on_all(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action`, which does not communicate, on every rank. One rank's error is raised by all."""
    result, own = _outcome(action)
    for failure in filter(None, comm.allgather(own and _sendable(own))):
        raise own or failure
    return result


def scatter(comm: MPI.Comm, part: Callable[[int], T]) -> T:
    """Return `part(rank)`, which rank 0 makes and sends for one rank at a time. It may exceed MPI's 2 GiB."""
    channel = pkl5.Intracomm(comm.Dup())
    try:
        if comm.rank:
            return channel.recv(source=0)
        for rank in range(1, comm.size):
            channel.send(part(rank), rank)
        return part(0)
    finally:
        channel.Free()


def asleep_for_rank0(action: Callable[[], T]) -> T:
    """As `on_world_rank0`, but the others do not spin, which would take cores from what is timed."""
    comm = MPI.COMM_WORLD
    result = action() if comm.rank == 0 else None
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.002)
    return comm.bcast(result)


def from_all(items: list[T]) -> list[T]:
    """Return the items of every rank of the job."""
    return [item for own in MPI.COMM_WORLD.allgather(items) for item in own]


def all_failed(channel: MPI.Comm, seconds: float) -> bool:
    """Wait for the other ranks to fail too. If they do not, they are stuck in a collective call.

    `channel` must be a communicator that carries nothing else.
    """
    request, deadline = channel.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


@contextmanager
def together(comm: MPI.Comm = MPI.COMM_WORLD) -> Iterator[None]:
    """Let an error leave the block only if all ranks raise one. Otherwise it ends the job, with a message."""
    channel = comm.Dup()
    try:
        yield
    except Exception as error:
        if not all_failed(channel, _PATIENCE_S):
            notice(f"rank {comm.rank} failed alone, which ends this job: {describe_error(error)}")
            MPI.COMM_WORLD.Abort(1)
        raise
    finally:
        channel.Free()
