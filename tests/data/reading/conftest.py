import pytest


@pytest.fixture
def save(tmp_path):
    """Write a table or a text, and give its path."""

    def write(content, name="asset.csv", encoding="utf-8", **options):
        text = content if isinstance(content, str) else content.to_csv(**options)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
