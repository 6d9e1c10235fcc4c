from pathlib import Path

import pytest

from da_engine.core.errors import InputError
from service.formats.observations.read import read_observations
from service.schemas.table import Table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read text, bytes or a path. Keywords other than the reader's own are `table` settings."""
    upload = tmp_path_factory.mktemp("readers") / "upload"

    def read(content, sensors=("level",), *, inputs=(), timestamps=True, max_bytes=2**26, **table):
        if not isinstance(content, Path):
            upload.write_bytes(content.encode() if isinstance(content, str) else content)
            content = upload
        return read_observations(
            content,
            Table(**table),
            sensors=sensors,
            inputs=inputs,
            timestamps=timestamps,
            max_bytes=max_bytes,
        )

    return read


@pytest.fixture(scope="module")
def refusal(read):
    """The error with which a file is refused."""

    def refusal(*args, **kwargs):
        with pytest.raises(InputError) as caught:
            read(*args, **kwargs)
        return caught.value

    return refusal
