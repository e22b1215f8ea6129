import pytest

from fracmpi.cli.export import command


@pytest.fixture
def export(tmp_path):
    def run(result, name, options=""):
        result.save(tmp_path / "result.h5", force=True)
        arguments = [str(tmp_path / "result.h5"), "-o", str(tmp_path / name), *options.split()]
        command.main(arguments, standalone_mode=False)
        return tmp_path / name

    return run
