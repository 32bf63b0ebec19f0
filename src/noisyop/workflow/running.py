"""Runs Snakemake for a person: a progress bar, then the verdicts or the cause of a failure."""

import csv
import json
import logging
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from noisyop.errors import InputError, explain_stop
from noisyop.progress import showing_progress
from noisyop.workflow.launch import snakefile
from noisyop.workflow.plan import PLAN_NOTICE, Plan
from snakemake_logger_plugin_noisyop import EVENT_MARK, LIFELINE

_log = logging.getLogger(__name__)

_CONFIG_OPTIONS = ("--config", "-C")
_MOST_CAUSES, _MOST_WARNINGS, _TAIL = 12, 4, 12  # lines, so that a run prints 30 at most


@dataclass
class Transcript:
    """What a run has said: its text, and the events that our logger plug-in reports."""

    lines: list[str] = field(default_factory=list)
    events: dict[str, Any] = field(default_factory=dict)  # the latest value of each field
    failed_logs: list[str] = field(default_factory=list)

    def add(self, line: str) -> str:
        """Take a line in, and return it without any event."""
        text, is_event, event = line.partition(EVENT_MARK)
        if is_event:
            self.events |= json.loads(event)
            self.failed_logs += self.events.pop("failed_logs", [])
        if text:
            self.lines.append(text.rstrip("\n"))
        return text

    @property
    def plan(self) -> Plan | None:
        # Snakemake logs from another thread, and may have begun the line.
        named = [x.partition(PLAN_NOTICE)[2] for x in self.lines if PLAN_NOTICE in x]
        return Plan.load(Path(named[-1])) if named else None

    @property
    def ran(self) -> bool:
        """False where Snakemake was asked for something else, such as a dry run or a report."""
        return "started" in self.events or "up_to_date" in self.events

    def causes(self) -> list[str]:
        """Our own messages, those in a cluster job's log too, or else Snakemake's last words."""
        logs = (x.read_text(errors="replace") for x in map(Path, self.failed_logs) if x.is_file())
        text = "\n".join([*self.lines, *logs]) + "\n\n"
        ours = re.findall(r"^noisyop: .*?(?=\n\n)", text, re.MULTILINE | re.DOTALL)
        if not ours and (full := re.findall(r"\[Errno (?:13|28|30|122)\] [^)\n]*", text)):
            return [explain_stop(OSError(full[-1]))]  # no permission or no space
        if not ours:
            ours = re.findall(r"^Traceback .*?\n\w[^\n]*", text, re.MULTILINE | re.DOTALL)[:1]
            return (ours[0].splitlines() if ours else self.said())[-_TAIL:]
        return _shortened("\n".join(dict.fromkeys(ours)).splitlines(), _MOST_CAUSES)

    def said(self) -> list[str]:
        return [line for line in self.lines if line and PLAN_NOTICE not in line]

    def warnings(self) -> list[str]:
        found = dict.fromkeys(line for line in self.lines if line.startswith("Warning"))
        return _shortened(list(found), _MOST_WARNINGS)


def watch(command: Sequence[str]) -> int:
    """Returns Snakemake's exit status."""
    code, transcript, log = _follow(command, {})
    if code:
        lines = [*transcript.causes(), f"The run failed. Its full log is {log}"]
    elif transcript.ran and (plan := transcript.plan):
        confirmed = [line for line in transcript.lines if line.endswith("are as expected.")]
        lines = [*transcript.warnings(), *confirmed, *_outcome(plan, transcript)]
        lines.append(f"The log is {log}")
    else:
        lines = transcript.said()
    print(*lines, sep="\n", file=sys.stderr if code or not transcript.ran else sys.stdout)
    return code


def run_quietly(command: Sequence[str], variables: Mapping[str, str]) -> None:
    """Show only progress and warnings, and raise the cause of a failure."""
    code, transcript, log = _follow(command, variables)
    if code:
        causes = "\n".join(transcript.causes()).removeprefix("noisyop: ")
        raise InputError(f"{causes}\nThe run failed. Its full log is {log}")
    for warning in transcript.warnings():
        _log.warning("%s", warning)


def read_plan(dry_run: Sequence[str]) -> Plan:
    """The plan that a dry run of Snakemake makes."""
    process = subprocess.run(dry_run, capture_output=True, text=True, errors="replace")
    transcript = Transcript(lines=process.stderr.splitlines())
    if process.returncode or transcript.plan is None:
        raise InputError("\n".join(transcript.causes()).removeprefix("noisyop: "))
    return transcript.plan


def _follow(command: Sequence[str], variables: Mapping[str, str]) -> tuple[int, Transcript, Path]:
    log = Path(".snakemake", "log", f"{time.strftime('%Y-%m-%dT%H%M%S')}.{os.getpid()}.noisyop.log")
    log.parent.mkdir(parents=True, exist_ok=True)
    transcript, command = Transcript(), list(command)
    if "--logger" not in command:
        command.insert(command.index("--snakefile"), "--logger")
    command.insert(command.index("--logger") + 1, "noisyop")
    with (
        log.open("w", encoding="utf-8", buffering=1) as file,
        _started(command, variables) as process,
        showing_progress(),
    ):
        for line in process.stderr or ():
            file.write(text := transcript.add(line))
            if not text and "total" in transcript.events:
                _log.info(
                    "%(done)d of %(total)d jobs done", transcript.events, extra=transcript.events
                )
    return process.returncode, transcript, log


@contextmanager
def _started(
    command: Sequence[str], variables: Mapping[str, str]
) -> Iterator["subprocess.Popen[str]"]:
    """Snakemake, which stops as after Ctrl-C if this process is interrupted, terminated or killed.

    Such a signal takes its usual course once Snakemake has ended its jobs and lifted its lock.
    """
    received: list[int] = []
    lifeline, other_end = os.pipe()

    def stop(number: int, frame: object) -> None:
        received.append(number)
        with suppress(OSError):
            os.write(other_end, b"!")

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, stop))
        stack.callback(os.close, lifeline)
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env=os.environ | {**variables, LIFELINE: str(lifeline)},
            pass_fds=[lifeline],
            process_group=0,  # so that Ctrl-C reaches it once, by the lifeline
        )
        stack.enter_context(process)
        stack.callback(os.close, other_end)
        yield process
        process.wait()
    if received:
        print("Stopped. The jobs that had finished are kept.", file=sys.stderr)
        signal.raise_signal(received[0])


def _outcome(plan: Plan, transcript: Transcript) -> list[str]:
    results, lines = Path(os.path.relpath(plan.working_folder / plan.run.results)), []
    if "up_to_date" in transcript.events:
        lines.append("Nothing to be done: all is up to date.")
    if (results / "rates.csv").is_file():
        with (results / "rates.csv").open(encoding="utf-8", newline="") as file:
            counts = Counter(row["verdict"] for row in csv.DictReader(file))
        if counts:
            lines.append(f"Verdicts: {', '.join(f'{n} {x}' for x, n in counts.most_common())}.")
    if (results / "report.html").is_file():
        lines.append(f"The report is {results / 'report.html'}")
    return lines


def _shortened(lines: list[str], most: int) -> list[str]:
    if len(lines) <= most:
        return lines
    return [*lines[: most - 1], f"... and {len(lines) - most + 1} more lines in the log."]


def snakemake_command(configfile: Path | None, arguments: Sequence[str]) -> list[str]:
    """The command that runs our Snakefile on a config file, or on config.yaml."""
    elsewhere = {"--directory", "-d"} & {argument.partition("=")[0] for argument in arguments}
    if not (configfile or elsewhere or Path("config.yaml").exists()):
        raise InputError("there is no config.yaml here. Write one with: noisyop init .")
    others, settings = _take_settings(arguments)
    if configfile:
        # Snakemake's own --configfile would stop at UTF-16 or tabs before the workflow loads.
        # It reads the value as YAML, in which a bare "#" or ": " would mean something else.
        # The spaces keep it from stripping the quotes.
        settings.append(f"file= {json.dumps(str(configfile.absolute()), ensure_ascii=False)} ")
    # -P keeps the working folder off the path, where a user's signal.py would hide Python's own.
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", snakefile()]
    return [*command, *(["--config", *settings] if settings else []), *others]


def _take_settings(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Split off the KEY=VALUE of every spelling of --config: Snakemake heeds only the last one."""
    others, settings, within = [], [], False
    for argument in arguments:
        if argument in _CONFIG_OPTIONS:
            within = True
        elif argument.startswith(("--config=", "-C")):
            within = True
            settings.append(argument.removeprefix("--config").removeprefix("-C").removeprefix("="))
        elif within and "=" in argument and not argument.startswith("-"):
            settings.append(argument)
        else:
            within = False
            others.append(argument)
    return others, settings
