"""`python -m gridmos`."""

from gridmos.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
