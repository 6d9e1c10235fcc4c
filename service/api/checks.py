"""Refusing a request before it becomes a job.

The API reads only small files, to stay quick and lean. A fault in a large one fails its job.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from da_engine.spec.system import SystemSpec
from service.api.call import Post
from service.core.errors import Refusal, TooLarge
from service.intake.analysis import Submission, Template, check_header, read_submission
from service.intake.observations import Uploads
from service.schemas.requests import WithForecast
from service.schemas.table import Table
from service.store.resources import look_up
from service.store.tables import File

CHECKED_BYTES = 4 * 2**20
DRY_RUN_BYTES = 32 * 2**20
_UNPACKING = 16


class Checker:
    """A request's files, as far as the API will read them."""

    def __init__(self, post: Post, cleanup: ExitStack, max_bytes: int) -> None:
        self._post, self._cleanup, self._max_bytes = post, cleanup, max_bytes
        self.uploads = Uploads(self._path, post.limits, _UNPACKING * max_bytes, latest={})

    def require_small(self, **files: str | None) -> None:
        """Each argument is a field that may name a file, which must then exist."""
        sizes = {field: self._size(field, id) for field, id in files.items() if id is not None}
        for field, size in sizes.items():
            if size > self._max_bytes:
                reason = f"has {size:,} bytes, and a dry run takes {self._max_bytes:,}; send part"
                raise TooLarge(field, reason)

    def submission(
        self,
        spec: SystemSpec,
        request: WithForecast,
        instant: float = 0.0,
        table: Table | None = None,
        template: Template | None = None,
    ) -> Submission:
        try:
            self.require_small(
                forecast_file=request.forecast_file, observations_file=request.observations_file
            )
        except TooLarge:
            # From a remote store, even the header would cost a download of the whole.
            if request.forecast_file and self._post.store.files.is_local:
                check_header(spec, request, self.uploads)
            raise
        return read_submission(spec, request, self.uploads, instant, table, template)

    def _size(self, field: str, file_id: str) -> int:
        if self._post.upload and self._post.upload.id == file_id:
            return self._post.upload.size
        try:
            return look_up(self._post.store, File, self._post.owner, file_id).size
        except Refusal as refusal:
            raise Refusal(refusal.status, f"{field}: {refusal}") from None

    def _path(self, file_id: str) -> Path:
        self._size("file", file_id)
        scratch = self._cleanup.enter_context(TemporaryDirectory(prefix="undrift-check-"))
        return self._post.store.files.local_path(file_id, Path(scratch))


@contextmanager
def checking(post: Post, dry_run: bool = False) -> Iterator[Checker]:
    """Outside a dry run, the block ends quietly at the first file that is too large to check."""
    with ExitStack() as cleanup:
        if not dry_run:
            cleanup.enter_context(suppress(TooLarge))
        yield Checker(post, cleanup, DRY_RUN_BYTES if dry_run else CHECKED_BYTES)
