"""This module lets `python -m vqs_cirq` run the command line."""

import sys

from vqs_cirq.cli.main import main

sys.exit(main())
