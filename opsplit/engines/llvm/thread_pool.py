"""Running a list of kernels in one native call, on several threads.

The calling thread leads. It posts each kernel's chunks and takes them from the front, while any helpers that are awake
take them from the back. So it never waits for a helper to start, and finishes alone if there is none: after a fork, at
the interpreter's exit, or while the helpers serve another thread. Waking a thread takes as long as a pass, so a helper
waits a moment for the next one before it sleeps. A waiting thread offers its core, because the thread that it waits for
may be on the same one. Helpers end when they have slept a while, and before a fork.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import threading
from functools import cache
from typing import NamedTuple

from .compiler import compiled

# How often a helper looks for work before it sleeps: a few tenths of a millisecond.
_LOOKS = 1000
_IDLE_SECONDS = 1.0


class Job(NamedTuple):
    """One kernel's work, as the native code reads it. Chunk k leaves its `dots` inner products at sums[k·dots]."""

    kernel: int
    table: int
    boxes: int
    length: int
    chunks: int
    sums: int
    dots: int


_TEXT = f"""
%Job = type [{len(Job._fields)} x i64]
@led = internal global i64 0, align 64
@posted = internal global ptr null, align 64
@unclaimed = internal global i64 0, align 64
@helped = internal global i64 0, align 64
@finished = internal global i64 0, align 64
@dismissed = internal global i64 0, align 64
declare i32 @sched_yield()

define internal void @chunk(ptr %job, i64 %k) nounwind {{
  %fields = load %Job, ptr %job
  {" ".join(f"%{name} = extractvalue %Job %fields, {k}" for k, name in enumerate(Job._fields))}
  %start = mul i64 %k, %length
  %stop = add i64 %start, %length
  %low = udiv i64 %start, %chunks
  %high = udiv i64 %stop, %chunks
  %code = inttoptr i64 %kernel to ptr
  %rows = inttoptr i64 %table to ptr
  %all = inttoptr i64 %sums to ptr
  %skipped = mul i64 %k, %dots
  %own = getelementptr double, ptr %all, i64 %skipped
  call void %code(ptr %rows, i64 %boxes, i64 %low, i64 %high, ptr %own)
  ret void
}}

define internal void @lead(ptr %job, i1 %has_team) nounwind {{
entry:
  %field = getelementptr i64, ptr %job, i64 {Job._fields.index("chunks")}
  %chunks = load i64, ptr %field
  %is_long = icmp sgt i64 %chunks, 1
  %shares = and i1 %has_team, %is_long
  br i1 %shares, label %post, label %alone
alone:
  %k = phi i64 [0, %entry], [%next, %alone]
  call void @chunk(ptr %job, i64 %k)
  %next = add i64 %k, 1
  %goes_on = icmp slt i64 %next, %chunks
  br i1 %goes_on, label %alone, label %done
post:
  store ptr %job, ptr @posted
  store atomic i64 0, ptr @helped monotonic, align 8
  store atomic i64 0, ptr @finished monotonic, align 8
  store atomic i64 %chunks, ptr @unclaimed release, align 8
  br label %claim
claim:
  %own = phi i64 [0, %post], [%more, %work]
  %left = atomicrmw sub ptr @unclaimed, i64 1 acq_rel
  %has_work = icmp sgt i64 %left, 0
  br i1 %has_work, label %work, label %check
work:
  call void @chunk(ptr %job, i64 %own)
  %more = add i64 %own, 1
  br label %claim
check:
  %theirs = load atomic i64, ptr @finished acquire, align 8
  %total = add i64 %own, %theirs
  %is_done = icmp eq i64 %total, %chunks
  br i1 %is_done, label %done, label %wait
wait:
  call i32 @sched_yield()
  br label %check
done:
  ret void
}}

define void @run(ptr %jobs, i64 %count, i64 %steps, i64 %threads) nounwind {{
entry:
  %wants_team = icmp sgt i64 %threads, 1
  br i1 %wants_team, label %ask, label %begin
ask:
  %was_led = atomicrmw xchg ptr @led, i64 1 acquire
  %is_free = icmp eq i64 %was_led, 0
  br label %begin
begin:
  %has_team = phi i1 [false, %entry], [%is_free, %ask]
  %turns = mul i64 %count, %steps
  br label %loop
loop:
  %turn = phi i64 [0, %begin], [%next, %body]
  %goes_on = icmp slt i64 %turn, %turns
  br i1 %goes_on, label %body, label %end
body:
  %k = urem i64 %turn, %count
  %job = getelementptr %Job, ptr %jobs, i64 %k
  call void @lead(ptr %job, i1 %has_team)
  %next = add i64 %turn, 1
  br label %loop
end:
  br i1 %has_team, label %leave, label %done
leave:
  store atomic i64 0, ptr @led release, align 8
  br label %done
done:
  ret void
}}

define void @help() nounwind {{
entry:
  br label %look
look:
  %looks = phi i64 [0, %entry], [0, %work], [%more, %wait]
  %dismissal = load atomic i64, ptr @dismissed monotonic, align 8
  %stays = icmp eq i64 %dismissal, 0
  br i1 %stays, label %peek, label %done
peek:
  %seen = load atomic i64, ptr @unclaimed monotonic, align 8
  %may_have_work = icmp sgt i64 %seen, 0
  br i1 %may_have_work, label %claim, label %wait
claim:
  %left = atomicrmw sub ptr @unclaimed, i64 1 acq_rel
  %has_work = icmp sgt i64 %left, 0
  br i1 %has_work, label %work, label %wait
work:
  ; The job is read only after the claim, and its leader waits for every chunk that was claimed.
  %job = load ptr, ptr @posted
  %field = getelementptr i64, ptr %job, i64 {Job._fields.index("chunks")}
  %chunks = load i64, ptr %field
  %before = atomicrmw add ptr @helped, i64 1 monotonic
  %above = sub i64 %chunks, %before
  %k = sub i64 %above, 1
  call void @chunk(ptr %job, i64 %k)
  atomicrmw add ptr @finished, i64 1 release
  br label %look
wait:
  call i32 @sched_yield()
  %more = add i64 %looks, 1
  %is_patient = icmp slt i64 %more, {_LOOKS}
  br i1 %is_patient, label %look, label %done
done:
  ret void
}}

define void @dismiss(i64 %flag) nounwind {{
  store atomic i64 %flag, ptr @dismissed monotonic, align 8
  ret void
}}

define void @disband() nounwind {{
  store i64 0, ptr @unclaimed
  store i64 0, ptr @led
  ret void
}}
"""


class ThreadPool:
    """The native driver and its helpers. ctypes releases the interpreter's lock during each call."""

    def __init__(self) -> None:
        run, help_, dismiss, disband = compiled(_TEXT, ["run", "help", "dismiss", "disband"])
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(run.owner))  # a helper may be in this code at exit
        self._run = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 3)(run.address)
        self._help, self._disband = (ctypes.CFUNCTYPE(None)(function.address) for function in (help_, disband))
        self._dismiss = ctypes.CFUNCTYPE(None, ctypes.c_int64)(dismiss.address)
        self._helpers: dict[threading.Lock, threading.Thread] = {}
        self._asleep: list[threading.Lock] = []
        self._is_forking = False
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=self._end_helpers, after_in_parent=self._resume, after_in_child=self._reset)

    def _end_helpers(self) -> None:
        """Python warns of a fork in a process with threads. Each helper has at most one chunk to finish."""
        self._is_forking = True
        self._dismiss(1)
        helpers = list(self._helpers.values())
        with contextlib.suppress(IndexError):
            while True:
                self._asleep.pop().release()
        for helper in helpers:
            with contextlib.suppress(RuntimeError):  # it never started
                helper.join(_IDLE_SECONDS)

    def _resume(self) -> None:
        self._is_forking = False
        self._dismiss(0)

    def _reset(self) -> None:
        self._helpers, self._asleep = {}, []
        self._disband()
        self._resume()

    def _serve(self, alarm: threading.Lock) -> None:
        while True:
            self._help()
            self._asleep.append(alarm)
            if self._is_forking or not alarm.acquire(timeout=_IDLE_SECONDS):
                break
        with contextlib.suppress(ValueError):  # a leader has just called, and will do without
            self._asleep.remove(alarm)
        del self._helpers[alarm]

    def _wake(self, count: int) -> None:
        for _ in range(count - len(self._helpers)):
            self._start()
        try:
            while len(self._helpers) - len(self._asleep) < count:
                self._asleep.pop().release()
        except IndexError:
            return  # another thread has woken them

    def _start(self) -> None:
        alarm = threading.Lock()
        alarm.acquire()
        self._helpers[alarm] = helper = threading.Thread(target=self._serve, args=(alarm,), name="opsplit", daemon=True)
        # The interpreter refuses new threads as it exits, and so may the system. The leader does not need them.
        with contextlib.suppress(RuntimeError):
            helper.start()

    def run(self, jobs: int, count: int, threads: int, steps: int = 1) -> None:
        """Do the `count` jobs at an address in order, `steps` times over."""
        if threads > 1:
            self._wake(threads - 1)
        self._run(jobs, count, steps, threads)


@cache
def thread_pool() -> ThreadPool:
    return ThreadPool()
