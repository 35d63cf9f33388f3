"""Run the command line as ``python -m tickloom``."""

from tickloom.cli.main import entry_point

if __name__ == "__main__":
    raise SystemExit(entry_point())
