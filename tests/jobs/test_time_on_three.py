"""Each of the problems in time, as a whole job on three processes."""

import h5py
import pytest
from launching import write_toml
from reference_time import worst_error
from time_cases import CASES

from fracmpi.settings.loading import load_case
from fracmpi.targets.box_warnings import box_warnings


@pytest.mark.parametrize("name", CASES)
def test_against_the_full_grid(cli, tmp_path, name):
    case, output = CASES[name], tmp_path / "out.h5"
    sections = {key: content for key, content in case.items() if content}
    done = cli("solve", write_toml(tmp_path / "in.toml", sections), "-o", output, processes=3)
    assert done.returncode == 0, done.stderr
    warnings = [line for line in done.stderr.splitlines() if "warning" in line]
    assert warnings == [f"warning: {own}" for own in box_warnings(load_case(case))]
    with h5py.File(output) as file:
        assert (
            worst_error(file, case) <= file.attrs["error_estimate"] <= case["solver"]["tolerance"]
        )
