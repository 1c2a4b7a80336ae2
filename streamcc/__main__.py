"""`python -m streamcc`."""

from streamcc.apps.cli.main import main

if __name__ == "__main__":
    main()
