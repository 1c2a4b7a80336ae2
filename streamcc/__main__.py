"""`python -m streamcc`."""

from streamcc.cli.main import main

if __name__ == "__main__":
    main()
