"""`python -m scm_dsl`."""

from scm_dsl._cli import main

if __name__ == "__main__":
    main()
