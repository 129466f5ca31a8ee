"""``python -m ql_levy_fp`` is the command ``ql-levy-fp``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
