"""`python -m carfit`."""

from carfit.cli import main

if __name__ == "__main__":
    main()
