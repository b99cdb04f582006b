"""``python -m extrapipm FILE``."""

import sys

from extrapipm.command.main import main

if __name__ == "__main__":
    sys.exit(main())
