"""What `info`, `check` and the hints say about media, holes and the integral operator."""

import pytest
from cases import box, control
from launching import write_toml
from made_up import made_up_result

from fracmpi.cli.check import command as check
from fracmpi.cli.info import command as info
from fracmpi.errors import InputError
from fracmpi.settings.loading import load_case

CORNER = [0.6, 0.6], [1, 1]
ROWS = {
    "operator fractional = 'integral'": {"operator": {"fractional": "integral"}},
    "operator conductivity = '2 + x*y/2'": {"operator": {"conductivity": "2 + x*y/2"}},
    "hole [0.6, 1] x [0.6, 1]": {"hole": [box(*CORNER)]},
    "inclusion [0.6, 1] x [0.6, 1] of conductivity 10": {
        "inclusion": [box(*CORNER, conductivity=10)]
    },
    "inclusion 4 boxes of conductivity 3": {"inclusion": [box(*CORNER, conductivity=3)] * 4},
    "inclusion 4 boxes of conductivity 0.1 to 20": {
        "inclusion": [box(*CORNER, conductivity=c) for c in (2, 0.1, 20, 5)]
    },
}


@pytest.mark.parametrize("row", ROWS)
def test_info_and_check_have_a_row_for_it(row, tmp_path, capsys):
    made_up_result((9, 7), **ROWS[row]).save(tmp_path / "r.h5")
    write_toml(tmp_path / "in.toml", control((9, 7), **ROWS[row]))
    for command, name in (info, "r.h5"), (check, "in.toml"):
        command.main([str(tmp_path / name)], standalone_mode=False)
        assert row in [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("key", ["conductivity", "problem.conductivity", "hole.conductivity"])
def test_a_misplaced_conductivity_is_shown_both_its_homes(key):
    with pytest.raises(InputError, match=r"belongs in \[operator\] or an \[\[inclusion\]\]"):
        load_case(control((9, 7), hole=[box(*CORNER)]), [f"{key}=2"])
