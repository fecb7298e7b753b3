"""Running each piece of a case's work under its time limit, and keeping its record safe if that fails."""

import math
import re
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, TypeVar

from mpi4py import MPI
from numpy.linalg import LinAlgError

from harness.base.errors import InputError, RunError, UnsuitableError
from harness.base.wording import notice
from harness.launching.plan import Event, Job, Listener
from harness.launching.watchdog import Trace, Watchdog
from harness.parallel import memory
from harness.parallel.collective import all_failed, on_rank0
from harness.parallel.options import Options
from harness.problems.systems.system import System
from harness.store.folder import Store
from harness.store.provenance import Provenance
from harness.store.records import Record
from harness.studies.cases import Case
from harness.studies.solver_code import SolverCode, runs_user_code
from harness.tasks.workspace import KeptSystems, Workspace, factory_of
from harness.user.code import describe_error, petsc_error_code, recording, with_all_they_read

T = TypeVar("T")

# Short samples come faster than a disk takes them.
_SECONDS_BETWEEN_SAVES = 0.5
# About the time that ending the ranks and starting them again takes.
_START_S = 5.0
# PETSc's errors for a pivot that is zero in LU, and not positive in Cholesky.
_BAD_PIVOTS = (71, 81)


def _shows_a_wrong_pick(error: BaseException) -> bool:
    """Say whether the error is the verdict of a test on the matrix. Any other is a crash."""
    return isinstance(error, InputError | LinAlgError) or petsc_error_code(error) in _BAD_PIVOTS


@dataclass
class Task:
    """The case at `place` in the job. Its turns took `spent_s`, and its rounds `sampling_s` of that."""

    place: int
    record: Record
    spent_s: float = 0.0
    sampling_s: float = 0.0
    begun: bool = False
    unsaved: bool = False
    done: bool = False


class Recorder:
    """Every rank of `comm` makes each call, and its first rank writes and reports."""

    job: Job
    store: Store

    def __init__(
        self, comm: MPI.Comm, provenance: Provenance, supervised: bool, workspace: Workspace | KeptSystems
    ) -> None:
        self.comm = comm
        self.supervised = supervised
        self.shares_cores = provenance.oversubscribed or provenance.groups > 1
        self.trace: Trace | None = None
        self.disturbed_in_a_row = 0
        self._workspace = workspace
        self._unread = [name for name in provenance.ambient_options if not Options().used(name)]
        self._failures = comm.Dup()
        self._patience_s = 30 if provenance.oversubscribed and comm.size > 8 else 5
        self._watchdog: Watchdog | None = None
        self._unsaved_s = 0.0
        self._tainted = False
        self._cleared, self._restart_s = time.perf_counter(), 0.0

    def begin(self, job: Job, listener: Listener) -> None:
        """Turn to a job. All that have a time limit must have the same folder."""
        self.job = job
        self.store = Store(job.out, durable=job.KEEPS_RECORDS)
        self._listener = listener
        self._workspace.assembled = job.assembled
        if job.timeout and self.comm.rank == 0 and not self._watchdog:
            self._watchdog = Watchdog(job.out, announce=not self.supervised)
        self.trace = self._watchdog.trace if self._watchdog and job.timeout else None

    def close(self) -> None:
        self._failures.Free()

    def tell(self, event: Event) -> None:
        if self.comm.rank == 0:
            self._listener(event)

    def clear_for(self, case: Case) -> None:
        """Let go of what `case` cannot use, and of all that an exception may have left half changed."""
        if self._tainted:
            self._workspace.clear()
        self._tainted = False
        self._cleared, self._restart_s = time.perf_counter(), 0.0
        self._workspace.make_room_for(case)

    def release_memory(self, thoroughly: bool = True) -> None:
        """Make the next peak of memory a case's own."""
        memory.release(self.comm, young_only=not thoroughly)
        memory.reset_peak()

    def built(self, task: Task) -> System:
        """Return the case's system, and put what is known of it in the record."""
        system = self._workspace.system(task.record.case)
        task.record.dofs, task.record.inputs, task.record.notes = (
            system.size,
            system.inputs,
            list(system.notes),
        )
        return system

    def system(self, task: Task) -> System:
        """Return the system, if the case's solver can be run on it."""
        case = task.record.case
        system = self._workspace.system(case)
        system.check_serves(case)
        if case.picked:
            system.singularity.check_solvable(case)
        else:
            factory_of(system).operators(case)
        return self.built(task)

    @contextmanager
    def noting_inputs(self, task: Task) -> Iterator[None]:
        """Add to the record the user's files that the solver runs or reads. That slows the block."""
        if not runs_user_code(task.record.case.solver_spec):
            yield
            return
        code, paths = SolverCode(task.record.case), set[Path]()
        with recording(paths):
            yield
        paths = set().union(*self.comm.allgather(with_all_they_read(paths | code.files())))
        task.record.solver_inputs |= on_rank0(self.comm, lambda: code.hashes(paths))

    def has_time(self, task: Task, seconds: float) -> bool:
        """Say whether work that is not required leaves the case well within its time limit."""
        return not self.job.timeout or task.spent_s + seconds < self.job.timeout / 3

    def turn(
        self,
        task: Task,
        action: Callable[[], T],
        charged: bool = True,
        sampling: bool = False,
        lost_s: float = math.inf,
    ) -> T | None:
        """Run `action` in the case's name. If it fails, the case is refused or finished as an error.

        A turn that is not `charged` has no time limit, and does not count towards the case's. After
        `lost_s`, the solver has clearly lost.
        """
        key, left = task.record.key, (self.job.timeout or math.inf) - task.spent_s
        if charged and left <= 0:
            task.record = task.record.timed_out(task.record.solve)
            self.finish(task)
            return None
        if not task.begun and runs_user_code(task.record.case.solver_spec):  # A timeout needs them too.
            task.record.solver_inputs = on_rank0(self.comm, lambda: SolverCode(task.record.case).hashes())
        on_rank0(self.comm, lambda: self.store.note_start(task.record))
        if not task.begun:
            self.tell(Event("started", task.place, key))
        task.begun, start = True, time.perf_counter()
        with self._watching(key, left if charged else math.inf, lost_s):
            result = self._attempt(task, action)
        seconds = self.comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
        task.spent_s += seconds * charged
        task.sampling_s += seconds * sampling
        task.unsaved, self._unsaved_s = True, self._unsaved_s + seconds
        if task.record.traceback or task.record.status == "unsuitable":
            self.finish(task)
        on_rank0(self.comm, lambda: self.store.forget_start(key))
        return result

    def _watching(self, key: str, left_s: float, lost_s: float) -> AbstractContextManager[None]:
        """A set-up on several ranks can be stopped only by ending them. That pays once it has taken as long
        again as it takes to start them, and to come this far.
        """
        job = self.job
        can_restart = self.supervised and self.comm.size > 1 and job.groups == 1 and not job.keep_ranks
        if lost_s < math.inf and can_restart and self.comm.rank == 0:
            self._restart_s = self._restart_s or _START_S + time.perf_counter() - self._cleared
            if (limit_s := 2 * lost_s + self._restart_s) < left_s:
                self._watchdog = self._watchdog or Watchdog(job.out, announce=False)
                return self._watchdog.watching(key, limit_s, has_lost=True)
        return self._watchdog.watching(key, left_s) if self._watchdog and left_s < math.inf else nullcontext()

    def unless_it_fails(self, task: Task, action: Callable[[], T]) -> T | None:
        """Run work that the case can do without. A failure on all the ranks is not held against it."""
        try:
            return action()
        except Exception as error:
            if not all_failed(self._failures, self._patience_s):
                self._abort(task.record.failed("error", describe_error(error), traceback.format_exc()))
            return None

    def save(self, task: Task) -> None:
        read = list(filter(Options().used, self._unread))
        record = task.record.model_copy(update={"unfinished": not task.done, "ambient_read": read})
        on_rank0(self.comm, lambda: self.store.put(record))
        task.unsaved, self._unsaved_s = False, 0.0

    def save_if_due(self, tasks: Sequence[Task]) -> None:
        if self._unsaved_s > _SECONDS_BETWEEN_SAVES:
            for task in tasks:
                if task.unsaved and not task.done:
                    self.save(task)

    def finish(self, task: Task) -> None:
        if not task.done:
            task.done = True
            self.save(task)
            self.tell(Event("measured", task.place, task.record.key))

    def pause(self, task: Task) -> None:
        """Store the samples so far, to which a later job will add."""
        if not task.done:
            self.save(task)
            self.tell(Event("paused", task.place, task.record.key))

    def skip(self, task: Task) -> None:
        task.done = True
        self.tell(Event("skipped", task.place, ""))

    def _attempt(self, task: Task, action: Callable[[], T]) -> T | None:
        try:
            return action()
        except (Exception, SystemExit) as error:
            task.record = task.record.failed("error", describe_error(error), traceback.format_exc())
            if not all_failed(self._failures, self._patience_s):
                self._abort(task.record)
            if isinstance(error, RunError):
                on_rank0(self.comm, lambda: self.store.forget_start(task.record.key))
                raise
            if self.job.stack and re.search(r"No module named '(firedrake|ufl|pyop2)", task.record.traceback):
                task.record = task.record.failed(
                    "unsuitable", "its code needs Firedrake, and this stack has none"
                )
            elif isinstance(error, UnsuitableError):
                task.record = task.record.failed("unsuitable", str(error))
                return None
            elif isinstance(error, InputError) and task.record.case.problem_spec.IS_GIVEN:
                task.record = task.record.failed("unsuitable", str(error))
            elif task.record.case.picked and task.record.matrix and _shows_a_wrong_pick(error):
                task.record = task.record.failed("unsuitable", task.record.message)
                return None
            elif isinstance(error, InputError):
                task.done = True
                self.tell(Event("refused", task.place, str(error)))
            self._tainted = True
            return None

    def _abort(self, failed: Record) -> NoReturn:
        """This rank failed alone, and the others wait for it where it can never join them."""
        try:
            self.store.put(
                failed.model_copy(update={"message": f"on rank {self.comm.rank}: {failed.message}"})
            )
            if not self.supervised:
                notice(
                    f"{failed.case.label()} failed on rank {self.comm.rank} alone, "
                    f"which ends this job: {failed.message}. "
                    "Run the same command again to go on with the next case."
                )
        finally:
            MPI.COMM_WORLD.Abort(1)
        raise AssertionError("MPI_Abort returned")
