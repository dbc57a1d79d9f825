"""`python -m hydrostat` is the `hydrostat` command."""

from .cli import main

if __name__ == "__main__":
    main()
