import sys

from bridging.cli import main

if __name__ == "__main__":
    sys.exit(main())
