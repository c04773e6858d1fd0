"""The entry point of `python -m demts`."""

from demts.cli.main import demts

if __name__ == "__main__":
    demts()
