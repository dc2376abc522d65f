"""Runs the command as `python -m hkfast`."""

from hkfast.cli import main

if __name__ == "__main__":
    main()
