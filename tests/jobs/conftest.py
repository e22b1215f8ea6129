import json
import sys

import pytest
from launching import ROOT


@pytest.fixture
def faulty():
    """The words that start the command line with a fault; see tests/faulty.py."""
    return lambda **fault: [sys.executable, ROOT / "tests/faulty.py", json.dumps(fault)]
