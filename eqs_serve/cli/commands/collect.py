"""``eqs collect``"""

import argparse
import time
from pathlib import Path

from eqs_serve.batch.answer_key import AnswerKey
from eqs_serve.batch.jobs.collecting import Collector, Progress
from eqs_serve.batch.jobs.folder import SUBMISSION, JobFolder
from eqs_serve.cli import answers
from eqs_serve.cli.output import note, print_lines, warn
from eqs_serve.errors import DeviceError, InputError, count
from eqs_serve.inference.backends.devices.jobs import CANCELLED, UNKNOWN

PENDING = 75  # the exit status that asks to try again later, EX_TEMPFAIL
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="what eqs submit wrote")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--wait", action="store_true", help="wait for all jobs; Ctrl-C cancels none")
    about = "cancel the jobs that have not ended; the counts of the others are kept"
    how.add_argument("--cancel", action="store_true", help=about)
    answers.add_output(parser)
    answers.add_bit_order(parser)
    parser.epilog = f"While jobs are pending, nothing is written, and the exit status is {PENDING}."


def run(arguments: argparse.Namespace) -> int:
    folder = JobFolder(arguments.folder)
    if not folder.path.is_dir() or (submission := folder.submission()) is None:
        raise InputError(f"{folder.path} has no {SUBMISSION}: name the --output of eqs submit")
    collector, total = Collector(folder, submission), len(submission.jobs)
    if arguments.cancel:
        with folder.locked():
            _cancel(collector)
        return 0
    answers.check_output(arguments, list(folder.path.iterdir()))
    key = AnswerKey.read(folder.path)
    pause, said = _FIRST_PAUSE, ""
    while (progress := collector.look()).pending:
        if (line := _state(progress, total, submission.device)) != said:
            note(said := line)
        if not arguments.wait:
            warn(*list(progress.faults.values())[:1])
            return PENDING
        time.sleep(pause)
        pause = min(1.5 * pause, _LONGEST_PAUSE)
    if len(progress.faults) == total:
        raise DeviceError(progress.faults[1])
    format = key.format(answers.spelling_from(arguments), has_jobs=True)
    records = key.records(collector.measured(progress.faults), arguments.bit_order, format)
    answers.write_all(arguments, format, records)
    return 0


def _state(progress: Progress, total: int, device: str) -> str:
    pending, faults = len(progress.pending), len(progress.faults)
    line = (
        f"of {count(total, 'job')} on {device}: {pending} pending, {total - pending - faults} done"
    )
    return line + (f", {faults} without counts" if faults else "")


def _cancel(collector: Collector) -> None:
    fates, doubts = collector.cancel()
    print_lines(f"cancelled {count([*fates.values()].count(CANCELLED), 'job')}")
    if running := [job_id for job_id, fate in fates.items() if fate == UNKNOWN]:
        doubts.insert(
            0, f"these jobs could not be cancelled, and may still run: {', '.join(running)}"
        )
    if doubts:
        raise DeviceError("; ".join(doubts))
