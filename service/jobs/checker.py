"""What a check at submission may look at.

The API reads only small files, to stay quick and lean. A fault in a large one fails its job.
"""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from da_engine.spec.system import SystemSpec
from service.core.errors import Refusal, TooLarge
from service.intake.analysis import check_header
from service.intake.observations import Uploads
from service.schemas.requests import WithForecast
from service.store import Store
from service.store.resources import look_up
from service.store.tables import File
from service.streams.stream import OpenStream

CHECKED_BYTES = 4 * 2**20
DRY_RUN_BYTES = 32 * 2**20
_UNPACKING = 16


class Checker(ExitStack):
    """A request's stream and files, for a `with` block. A file that is too large is `TooLarge`."""

    def __init__(
        self,
        store: Store,
        owner: str,
        stream: OpenStream | None,
        upload: File | None,
        dry_run: bool = False,
    ) -> None:
        super().__init__()
        self.store, self.owner, self.limits, self.upload = store, owner, store.settings, upload
        self._stream, self._max_bytes = stream, DRY_RUN_BYTES if dry_run else CHECKED_BYTES
        self.uploads = Uploads(self._path, self.limits, _UNPACKING * self._max_bytes, latest={})

    @property
    def stream(self) -> OpenStream:
        assert self._stream is not None
        return self._stream

    def require_small(self, **files: str | None) -> None:
        """Require that the files exist and are small. Each argument is a field that names one."""
        sizes = {field: self._size(field, id) for field, id in files.items() if id is not None}
        for field, size in sizes.items():
            if size > self._max_bytes:
                reason = f"has {size:,} bytes, and a dry run takes {self._max_bytes:,}; send part"
                raise TooLarge(field, reason)

    def require_small_files(self, spec: SystemSpec, request: WithForecast) -> None:
        """Do the same for all a request's files, and check the header of a large forecast."""
        try:
            self.require_small(
                forecast_file=request.forecast_file, observations_file=request.observations_file
            )
        except TooLarge:
            # From a remote store, even the header would cost a download of the whole.
            if request.forecast_file and self.store.files.is_local:
                check_header(spec, request, self.uploads)
            raise

    def _size(self, field: str, file_id: str) -> int:
        if self.upload and self.upload.id == file_id:
            return self.upload.size
        try:
            return look_up(self.store, File, self.owner, file_id).size
        except Refusal as refusal:
            raise Refusal(refusal.status, f"{field}: {refusal}") from None

    def _path(self, file_id: str) -> Path:
        self._size("file", file_id)
        scratch = self.enter_context(TemporaryDirectory(prefix="undrift-check-"))
        return self.store.files.local_path(file_id, Path(scratch))
