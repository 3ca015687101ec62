"""The command line: flags to arguments, progress and printing."""

from ppbatch.cli.entry import main

__all__ = ["main"]
