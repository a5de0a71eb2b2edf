"""`python -m hazardmap`."""

from hazardmap.app.cli.main import main

if __name__ == "__main__":
    main()
