"""A command's input and output."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from demts import text
from demts.cli.arguments import UsageError
from demts.context import Context
from demts.files import replacing
from demts.stream import codec
from demts.stream.records import Record


@dataclass(frozen=True)
class Edge:
    arguments: Namespace
    context: Context
    stdin: IO[bytes] | None
    stdout: IO[bytes]

    @contextmanager
    def opened(self, name: str = "-") -> Iterator[IO[bytes]]:
        if name != "-":
            with open(name, "rb") as source:
                yield source
        elif self.stdin is None or self.stdin.isatty():
            raise UsageError(
                "there is no input: pipe it, as in `dem-build | lets-cycles | lets-expand | inject | floor`"
            )
        else:
            yield self.stdin

    def records(self, *names: str) -> Iterator[Record]:
        """The stream on stdin, or in these files one after another; any may be gzipped."""

        def pieces() -> Iterator[bytes]:
            for name in names or ["-"]:
                with self.opened(name) as source, text.unzipped(source) as content:
                    yield from iter(lambda: content.read1(1 << 20), b"")

        if not names or names == ("-",):
            yield from codec.decode(pieces())
        else:
            with text.naming(", ".join(names)):
                yield from codec.decode(pieces())

    def runs(self) -> list[Iterator[Record]]:
        return [self.records(name) for name in self.arguments.files or ["-"]]

    def require_pipe(self) -> None:
        if self.stdout.isatty():
            raise UsageError(
                "the output is binary: pipe it to the next command or to demts-cat, or redirect it to a file"
            )

    def emit(self, records: Iterator[Record]) -> None:
        self.require_pipe()
        with closing(cast(Generator[Record, None, None], records)):  # a stage's workers stop with it
            codec.write(records, self.stdout)

    def print(self, pieces: Iterable[str]) -> None:
        for piece in pieces:
            self.stdout.write(piece.encode())

    def save(self, path: Path, figure: Any) -> None:
        from demts.report.pictures import render

        picture = render(figure, path.suffix.lower()[1:])
        with replacing(path) as sink:
            sink.write(picture)
