import errno
import os

import pytest

from polyeit.imaging.owned_files import locked
from polyeit.numerics.common import InputError


@pytest.mark.parametrize("beside", [False, True])
def test_a_lock_keeps_others_out_until_it_is_lifted(tmp_path, beside):
    folder = tmp_path / "new" / "store"
    with locked(folder, beside=beside):
        assert folder.exists() != beside
        with pytest.raises(InputError, match="another polyeit run"), locked(folder, beside=beside):
            pass
    with locked(folder, beside=beside):
        pass


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks_is_named(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.raises(InputError, match="choose a folder on a disk") as fault, locked(tmp_path):
        pass
    assert f"cannot lock {tmp_path}: {os.strerror(code)}" in str(fault.value)
