"""Run a command's request, and send its table, report and summary where the flags say."""

import dataclasses
import functools
import json
import os
import sys
from pathlib import Path
from typing import Any

from ppbatch.cli.printing import print_summary, print_table
from ppbatch.cli.progress_bar import showing_progress
from ppbatch.cli.verdict_table import print_verdicts
from ppbatch.engine.requests import Request
from ppbatch.engine.run import Consumer, file_writer, run
from ppbatch.errors import PPBatchError
from ppbatch.io.output.atomic import atomic_file, check_output
from ppbatch.io.typed_rows import Source
from ppbatch.job import Task
from ppbatch.summary import Summary


def deliver(
    request: Request, output: Path | None, summary_file: Path | None, report: Path | None = None
) -> Summary:
    named = [os.path.realpath(path) for path in (output, summary_file, report) if path is not None]
    if len(set(named)) < len(named):
        raise PPBatchError("--output, --summary and --report must name different files.")

    summary_targets: list[Any] = []
    with showing_progress() as hide_bar:

        def prepare(source: Source) -> Consumer:
            if summary_file is not None:
                summary_targets[:] = [check_output(summary_file, source.files, (".json",), request.storage)]
            if output is None and sys.stdout.isatty() and request.job.task in (Task.SCREEN, Task.MONITOR):
                keys = source.key_schema.names()
                return functools.partial(print_verdicts, task=request.job.task, keys=keys, before=hide_bar)
            if output is None:
                return functools.partial(print_table, before=hide_bar)
            return file_writer(request, source, output)

        if report is None:
            summary = run(request, prepare)
        else:
            from ppbatch.plots.report.writing import run_with_report

            summary = run_with_report(request, report, prepare)
    for target in summary_targets:
        with atomic_file(target) as temporary:
            temporary.write_text(json.dumps(dataclasses.asdict(summary), indent=2) + "\n")
    print_summary(summary, per_group=request.job.fits_per_group == 1)
    return summary
