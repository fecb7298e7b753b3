"""Keeping ranks in step when one of them does something alone, or fails alone."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

from harness.errors import InputError, RunError

T = TypeVar("T")


def _outcome(action: Callable[[], T]) -> tuple[Any, Exception | None]:
    try:
        return action(), None
    except (InputError, RunError) as error:
        return None, error


def on_leader(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its result or its error."""
    result, failure = comm.bcast(_outcome(action) if comm.rank == 0 else None)
    if failure:
        raise failure
    return result


def on_world_leader(action: Callable[[], T]) -> T:
    return on_leader(MPI.COMM_WORLD, action)


def on_all(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action`, which does not communicate, on every rank. One rank's error is raised by all."""
    result, own = _outcome(action)
    for failure in filter(None, comm.allgather(own)):
        raise failure
    return result


def dealt_out(comm: MPI.Comm, part: Callable[[int], T]) -> T:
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
