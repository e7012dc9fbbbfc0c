import pytest

from polyeit.imaging.readers.text import read_text
from polyeit.numerics.common import InputError

TEXT = "# Tank für 5 µA\nradius: 14\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(tmp_path, encoding, mark, end):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", end)).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "cp1252"),
        ("name: é", "cp1252"),
        ("", "utf-8"),
        ("# 测量数据的设置文件在这里面\n", "utf-8"),
    ],
)
def test_code_pages_and_other_scripts(tmp_path, text, encoding):
    (tmp_path / "f").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "f") == text


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [
        ("šťáva", "cp1250"),
        ("Измерение в баке", "cp1251"),
        ("データ、", "cp932"),
        ("测量数据", "gbk"),
    ],
)
def test_a_comment_in_another_code_page_does_not_spoil_the_numbers(tmp_path, comment, encoding):
    numbers = "1.5;-2.25\n" * 208
    (tmp_path / "f").write_bytes(f"# {comment}\n{numbers}".encode(encoding))
    assert read_text(tmp_path / "f").partition("\n")[2] == numbers


def test_faults_name_the_file(tmp_path):
    (tmp_path / "blob").write_bytes(bytes(range(256)))
    for name, cause in ("blob", "binary"), ("absent", "No such file"), ("", "folder"):
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_text(tmp_path / name)
