"""Watching over an attempt: its progress, its cancellation, its time, and who waits behind it."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import select, update

from service.jobs.kinds import URGENT_KINDS
from service.store import OUTAGES, Store, leases, parts
from service.store.leases import Lease
from service.store.tables import Job
from worker.attempt import Attempt

_REPORT_SECONDS = 0.4
# After so long a paused job goes on for a moment, or a steady flow of batches would starve it.
_PAUSE_SECONDS = 5.0
# By then a sweep has failed the job, and a handler that reports progress has stopped.
_GRACE_SECONDS = 6.0


class Watch:
    """Watches one attempt. `run_urgent` runs one urgent job, and says whether there was one."""

    def __init__(
        self, store: Store, job: Job, attempt: Attempt, run_urgent: Callable[[], bool]
    ) -> None:
        self._store, self._job, self._attempt, self._run_urgent = store, job, attempt, run_urgent
        self._lease = Lease(job)
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        """How long the attempt has run, without its pauses."""
        return time.monotonic() - self._started

    @contextmanager
    def running(self) -> Iterator[None]:
        """Watch during a block, from a thread, so that the handler never waits for SQL."""
        over = threading.Event()
        threading.Thread(target=self._report, args=[over], daemon=True).start()
        self._set_alarm()
        try:
            yield
        finally:
            over.set()
            signal.setitimer(signal.ITIMER_REAL, 0)

    @property
    def _seconds_left(self) -> float:
        return max(self._store.settings.max_job_seconds - self.seconds, 0)

    def _set_alarm(self) -> None:
        """Have a signal end the process when time is up, as nothing else stops compiled code."""
        signal.setitimer(signal.ITIMER_REAL, self._seconds_left + _GRACE_SECONDS)

    def _report(self, over: threading.Event) -> None:
        attempt, reported, waiting = self._attempt, 0.0, None
        while not over.wait(_REPORT_SECONDS) and not attempt.interrupted:
            with suppress(*OUTAGES):
                if (fraction := min(float(attempt.fraction), 1.0)) > reported:
                    self._write_progress(fraction)
                    reported = fraction
                with self._store.reading() as session:
                    held = session.scalar(select(Job.id).where(self._lease.holds))
                    attempt.interrupted = held is None
                    if attempt.taken and leases.holds_up_others(session, self._job):
                        attempt.pause = self._leave_stream
                    elif self._job.kind not in URGENT_KINDS:
                        # Had any worker been free, the same job would not be seen waiting twice.
                        earlier, waiting = waiting, leases.next_waiting(session, URGENT_KINDS)
                        if waiting is not None and waiting == earlier:
                            attempt.pause = self._give_way

    def _write_progress(self, fraction: float) -> None:
        with self._store.writing() as session:
            session.execute(update(Job).where(self._lease.holds).values(progress=fraction))
        if self._job.parent_id is not None:
            # Apart, as a parent must not be locked after its child.
            with self._store.writing() as session:
                parts.update_progress(session, self._job.parent_id)

    def _leave_stream(self) -> None:
        """Store the snapshot, so that the stream can move on. Only now is that worth its cost."""
        assert self._attempt.taken
        with suppress(*OUTAGES):
            file = self._attempt.save_arrays(self._attempt.taken.pack(), "snapshot")
            with self._store.writing() as session:
                leases.leave_stream(session, self._lease, file)

    def _give_way(self) -> None:
        """Run urgent jobs on top of this one, which so loses none of its work."""
        paused = time.monotonic()
        with suppress(*OUTAGES):
            with self._store.writing() as session:
                leases.pause(session, self._lease)
            signal.setitimer(signal.ITIMER_REAL, 0)
            while time.monotonic() < paused + _PAUSE_SECONDS and self._run_urgent():
                pass
        self._started += time.monotonic() - paused
        self._set_alarm()
        assert self._job.holder is not None
        with self._store.writing() as session:  # an outage here ends the attempt
            leases.resume(session, self._lease, self._job.holder, self._seconds_left)
