"""Run a screen, and write its report."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import polars as pl

from ppbatch.engine.requests import Request
from ppbatch.engine.resources.process import running
from ppbatch.engine.run import Consumer, run
from ppbatch.io.output.atomic import atomic_file, check_output
from ppbatch.io.typed_rows import Source
from ppbatch.options import FilePath
from ppbatch.plots.report.digest import Digest
from ppbatch.plots.report.gallery import Card, draw_gallery
from ppbatch.plots.report.page import render_page
from ppbatch.summary import Summary

_SUFFIXES = (".html", ".htm")


def screen_with_report(
    request: Request, report_path: FilePath, prepare: Callable[[Source], Consumer]
) -> Summary:
    """Screen once. The result's frames go to the consumer that `prepare` gives, as they do in `run`."""
    started, path = time.perf_counter(), check_output(report_path, (), _SUFFIXES)
    gathered: list[tuple[Source, Digest, list[Card]]] = []

    def prepare_both(source: Source) -> Consumer:
        check_output(report_path, source.files, _SUFFIXES)
        consume, digest = prepare(source), Digest(source.key_schema, request.job)

        def consume_and_draw(frames: Iterator[pl.DataFrame]) -> None:
            noted = map(digest.add, frames)
            consume(noted)
            for _ in noted:  # Whatever the consumer left.
                pass
            # Drawn before the run ends, because its copy of a stream's rows ends with it.
            gathered.append((source, digest, draw_gallery(request, source, digest)))

        return consume_and_draw

    summary = run(request, prepare_both)
    page = render_page(request, summary, *gathered[0])
    with running(), atomic_file(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return replace(summary, seconds=time.perf_counter() - started)
