"""`python -m keepworth`."""

from keepworth.cli import main

if __name__ == "__main__":
    main()
