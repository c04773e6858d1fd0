"""The number of this release, which `--version` prints and each stream records."""

VERSION = "0.1.0"
