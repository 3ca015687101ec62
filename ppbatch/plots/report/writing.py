"""Run `screen` or `monitor`, and write its report."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from ppbatch.engine.requests import Request
from ppbatch.engine.resources.process import running
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.run import Consumer, run
from ppbatch.io.output.atomic import atomic_file, check_output
from ppbatch.io.typed_rows import Source
from ppbatch.options import FilePath
from ppbatch.plots.paper.monitored import Monitored
from ppbatch.plots.report.changes import describe_changes
from ppbatch.plots.report.digest import Digest
from ppbatch.plots.report.gallery import draw_gallery
from ppbatch.plots.report.page import describe_screen, render_page
from ppbatch.summary import Summary

_SUFFIXES = (".html", ".htm")


def run_with_report(
    request: Request, report_path: FilePath, prepare: Callable[[Source], Consumer]
) -> Summary:
    """Run once. The result's frames go to the consumer that `prepare` gives, as they do in `run`."""
    started, path = time.perf_counter(), check_output(report_path, (), _SUFFIXES, request.storage)
    gathered: list[tuple[Source, dict[str, Any]]] = []

    def prepare_both(source: Source) -> Consumer:
        check_output(report_path, source.files, _SUFFIXES, request.storage)
        consume, settings = prepare(source), request.monitoring
        kept = (
            Digest(source.key_schema, request.job)
            if settings is None
            else Monitored(settings, source, scratch)
        )

        def consume_and_draw(frames: Iterator[pl.DataFrame]) -> None:
            noted = map(kept.add, frames)
            consume(noted)
            for _ in noted:  # Whatever the consumer left.
                pass
            # Drawn before the run ends, because its copy of a stream's rows ends with it.
            gathered.append((source, _describe(request, source, kept)))

        return consume_and_draw

    with Scratch(request.resources["work_dir"]) as scratch:
        summary = run(request, prepare_both)
    page = render_page(request, summary, *gathered[0])
    with running(), atomic_file(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return replace(summary, seconds=time.perf_counter() - started)


def _describe(request: Request, source: Source, kept: Digest | Monitored) -> dict[str, Any]:
    if isinstance(kept, Digest):
        return describe_screen(request.job, kept, draw_gallery(request, source, kept))
    kept.finish()
    return describe_changes(kept)
