"""`python -m gpu_localci` is the gpu-localci command."""

import sys

from gpu_localci.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
