import random
import string

import pytest

from emu.config.secrets import read_secret
from emu.errors import EmuError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_any_password_comes_back_as_it_was_saved(tmp_path, encoding):
    draw, path = random.Random(1), tmp_path / "password"
    for count in range(200):
        letters = string.ascii_letters + string.punctuation * (count % 3) + "äöé€§ " * (count % 2)
        password = "".join(draw.choices(letters, k=draw.randint(1, 30)))
        path.write_bytes((password + draw.choice(["", "\n", "\r\n"])).encode(encoding))
        assert read_secret(path, "the password", "Put it there") == password


def test_a_file_that_is_no_secret_is_refused_without_showing_it(tmp_path):
    (tmp_path / "log").write_text("hunter2 " * 10_000)
    with pytest.raises(EmuError, match="holds more than that") as refusal:
        read_secret(tmp_path / "log", "the password", "Put it there")
    assert "hunter2" not in str(refusal.value)
