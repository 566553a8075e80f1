"""`python -m sqpdust` is the command `sqpdust`."""

from sqpdust._frontends.command import main

if __name__ == "__main__":
    raise SystemExit(main())
