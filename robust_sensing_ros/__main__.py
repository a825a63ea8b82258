"""`python -m robust_sensing_ros` is the `robust-sensing` command."""

import sys

from .cli.main import main

sys.exit(main())
