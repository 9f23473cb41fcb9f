"""All compiled code is made and kept here. Internal."""

import os
import time

IMPORTED_AT = time.time()
"""A source file that changed after this moment may differ from the code that runs."""
IMPORTED_IN = os.getpid()
"""Any other process that has this value was forked."""
