import sys

from closedloop.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
