"""`python -m hazardmap`."""

from hazardmap.cli.main import main

if __name__ == "__main__":
    main()
