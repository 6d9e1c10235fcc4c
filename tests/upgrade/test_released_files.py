"""What a release wrote is never written again, or the tests would compare the code with itself."""

from hashlib import sha256

from tests.upgrade.write_promises import HERE, RELEASES


def test_the_files_of_each_release_are_as_it_wrote_them():
    paths = [*HERE.glob("*.tar.xz"), *(path for folder in RELEASES for path in folder.iterdir())]
    found = {f"{sha256(p.read_bytes()).hexdigest()}  {p.relative_to(HERE)}" for p in paths}
    assert found == set((HERE / "SHA256SUMS").read_text().splitlines())
