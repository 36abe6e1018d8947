"""`python -m otoclab`."""

from otoclab._cli import main

if __name__ == "__main__":
    main()
