"""A command's input and output."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from demts import text
from demts.context import Context
from demts.errors import UsageError
from demts.files import replacing
from demts.report.formats import as_data, as_text
from demts.report.sections import Section
from demts.rows import Row
from demts.stream import codec
from demts.stream.records import Record
from demts.stream.run import Run, gather


@dataclass(frozen=True)
class Edge:
    """A command's stdin, stdout and files, and the context for its stage."""

    context: Context
    stdin: IO[bytes] | None
    stdout: IO[bytes]

    def source(self, name: str) -> IO[bytes] | str:
        """Give stdin for "-", and otherwise the name, for a reader that opens its own files."""
        return self.stdin if name == "-" and self.stdin else name

    @contextmanager
    def opened(self, name: str = "-") -> Iterator[IO[bytes]]:
        """Open the file, or stdin for "-"."""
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
        """Read the stream on stdin, or in these files one after another. Any may be gzipped."""

        def pieces() -> Iterator[bytes]:
            for name in names or ["-"]:
                with self.opened(name) as source, text.unzipped(source) as content:
                    yield from iter(lambda: content.read1(1 << 20), b"")

        if not names or names == ("-",):
            yield from codec.decode(pieces())
        else:
            with text.naming(", ".join(names)):
                yield from codec.decode(pieces())

    def runs(self, names: list[str], form: str) -> list[Run]:
        """Read a whole run from each file, or one from stdin, for output in this format."""
        if form == "msgpack":
            self.require_pipe()
        return [gather(self.records(name)) for name in names or ["-"]]

    def require_pipe(self) -> None:
        """Refuse to write binary data to a terminal."""
        if self.stdout.isatty():
            raise UsageError(
                "the output is binary: pipe it to the next command or to demts-cat, or redirect it to a file"
            )

    def emit(self, records: Iterator[Record]) -> None:
        """Write a stage's stream on stdout."""
        self.require_pipe()
        with closing(cast(Generator[Record, None, None], records)):  # Its workers stop with it.
            codec.write(records, self.stdout)

    def print(self, pieces: Iterable[str]) -> None:
        """Write text on stdout."""
        for piece in pieces:
            self.stdout.write(piece.encode())

    def print_sections(self, sections: Iterable[Section]) -> None:
        """Write tables for people on stdout."""
        self.print([as_text(sections)])

    def print_rows(self, tables: dict[str, list[Row]], form: str) -> None:
        """Write each run's rows as JSON, CSV or msgpack. With several runs, a row has its label as `run`."""
        rows = [
            row | {"run": label} if len(tables) > 1 else row
            for label, table in tables.items()
            for row in table
        ]
        self.stdout.write(as_data(rows, form))

    def save(self, path: Path, figure: Any) -> None:
        """Write a matplotlib figure, in the format that the file's ending names."""
        from demts.report.pictures import render

        picture = render(figure, path.suffix.lower()[1:])
        with replacing(path) as sink:
            sink.write(picture)
