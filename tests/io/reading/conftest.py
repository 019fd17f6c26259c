import pytest

from mabs_dask import InputError, read


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, exactly as given."""

    def write(content, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def refusal():
    """The one line with which `read` refuses an input."""

    def message(*args, **options):
        with pytest.raises(InputError) as raised:
            read(*args, **options)
        assert "\n" not in str(raised.value)
        return str(raised.value)

    return message
