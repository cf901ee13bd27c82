"""One display for a whole run: what is running, the trials done and the time left.

It reads the tasks' folders, so it follows a cluster as it does local processes.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from sketchinv_workflow.run.request import START_UP, Task

HEARTBEAT = 20  # seconds between lines, when there is no terminal


@dataclass
class _State:
    """A task's expected work, in seconds of the committed run, and how far it has come."""

    task: Task
    expected: float
    per_trial: dict[str, float]
    started: float | None = None
    finished: bool = False
    trials: tuple[tuple[str, int, int], ...] = ()  # study, done, due

    @classmethod
    def of(cls, task: Task) -> "_State":
        per_trial = {name: s["seconds"] / s["n_trials"] for name, s in task.studies.items()}
        return cls(task, task.expected_seconds, per_trial)

    @property
    def trials_done(self) -> int:
        return sum(done for _, done, _ in self.trials)

    @property
    def work_done(self) -> float:
        if self.finished or self.started is None:
            return self.expected * self.finished
        elapsed = time.monotonic() - self.started
        if not self.per_trial:
            return min(elapsed, 0.9 * self.expected)
        in_trials = sum(done * self.per_trial.get(name, 0) for name, done, _ in self.trials)
        return min(min(elapsed, START_UP) + in_trials, 0.98 * self.expected)

    @property
    def detail(self) -> str:
        if not self.trials:
            return "starting" if self.task.shard else "running"
        name, done, due = self.trials[-1]
        return f"{name}: {done:,}/{due:,} trials"


class RunProgress:
    """Follows the tasks that are not yet done. Call `update` a few times a second."""

    def __init__(self, tasks: Sequence[Task], results: Path, cores: int, console: Console) -> None:
        self._results, self._console, self._cores = results, console, cores
        self._states = [_State.of(t) for t in tasks if not (results / t.output).exists()]
        self._started = self._last_line = time.monotonic()
        self._live = console.is_terminal and not console.is_dumb_terminal
        columns = (
            TextColumn("{task.description}"),
            BarColumn(20),
            TextColumn("{task.fields[detail]}"),
        )
        self._bars = Progress(
            *columns,
            console=console,
            transient=True,
            disable=not self._live,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._overall = self._bars.add_task("[bold]Whole run", detail="")
        self._rows: dict[str, TaskID] = {}
        if kept := len(tasks) - len(self._states):
            self.say(f"{kept} of {len(tasks)} jobs are up to date.")

    def __enter__(self) -> "RunProgress":
        if self._live:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.update()
        if self._live:
            self._bars.stop()

    def say(self, line: str) -> None:
        self._console.print(line, markup=False, highlight=False, soft_wrap=True)

    def update(self) -> None:
        for state in self._states:
            if not state.finished:
                self._look_at(state)
        done, total = (
            sum(getattr(s, key) for s in self._states) for key in ("work_done", "expected")
        )
        overall = self._overall_detail(done, total)
        self._bars.update(self._overall, completed=done, total=total, detail=overall)
        if not self._live and time.monotonic() - self._last_line >= HEARTBEAT:
            running = [s for s in self._states if s.started is not None and not s.finished]
            names = "; ".join(f"{s.task.label} ({s.detail})" for s in running[:4]) or "waiting"
            self._last_line = time.monotonic()
            self.say(f"[{duration(self._last_line - self._started)}] {overall}. Now: {names}")

    def _look_at(self, state: _State) -> None:
        task = state.task
        folder, staging = self._results / task.folder, self._results / f"{task.folder}.partial"
        state.finished = (self._results / task.output).exists()
        try:
            counts = json.loads(
                ((folder if state.finished else staging) / "progress.json").read_bytes()
            )
            state.trials = tuple((name, done, due) for name, (done, due) in counts.items())
        except (OSError, ValueError):  # none yet, or the folder has just been renamed
            pass
        if state.finished:
            seconds = json.loads((folder / "stamp.json").read_bytes())["seconds"]
            if task.folder in self._rows:
                self._bars.remove_task(self._rows.pop(task.folder))
            if not (self._live and task.shard):
                self.say(f"{task.label} took {duration(seconds)}")
        elif staging.is_dir():
            state.started = state.started or time.monotonic()
            if task.folder not in self._rows:
                self._rows[task.folder] = self._bars.add_task(f"  {task.label}", detail="")
            _, done, due = state.trials[-1] if state.trials else ("", 0, None)
            self._bars.update(
                self._rows[task.folder], completed=done, total=due, detail=state.detail
            )

    def _overall_detail(self, done: float, total: float) -> str:
        states, elapsed = self._states, time.monotonic() - self._started
        parts = [f"{sum(state.finished for state in states)}/{len(states)} jobs"]
        if n_trials := sum(state.trials_done for state in states):
            parts.append(f"{n_trials:,} trials done")
        # The committed run's pace counts as half a minute of evidence on this machine's.
        pace = (elapsed + 30) / (done + 30 * min(self._cores, max(len(states), 1)))
        return ", ".join([*parts, f"about {duration((total - done) * pace, rough=True)} left"])


def duration(seconds: float, rough: bool = False) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if not minutes:
        return f"{rest} s"
    return f"{round(seconds / 60)} min" if rough else f"{minutes} min {rest} s"
