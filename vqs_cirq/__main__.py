"""`python -m vqs_cirq`."""

import sys

from vqs_cirq.cli.main import main

sys.exit(main())
