"""The form in which results leave the package."""

from typing import Any

Row = dict[str, Any]
