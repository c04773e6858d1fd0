"""The form in which results leave the package."""

from typing import Any

# A row is one line of a table of results. It maps the names of its fields to their values.
Row = dict[str, Any]
