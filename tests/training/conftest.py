import pytest

from closedloop.cli.main import main


@pytest.fixture(scope="session")
def dataset(data_dir, tmp_path_factory):
    """Five short ucddb recordings, prepared."""
    folder = tmp_path_factory.mktemp("scored")
    for subject in ("002", "010", "017", "020", "027"):
        for path in (data_dir / "ucddb").glob(f"ucddb{subject}.*"):
            (folder / path.name).symlink_to(path.resolve())
    assert main(["prepare", str(folder), "--out", str(folder / "set")]) == 0
    return folder / "set"
