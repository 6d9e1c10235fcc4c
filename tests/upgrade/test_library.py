"""A program that was written against 0.1.0's library still works, and so do its checkpoints."""

import io
import json
import tarfile
from inspect import Parameter, signature

import numpy as np
import pytest
from pydantic import BaseModel, ValidationError

import da_engine
from tests.pinned.systems import RING, SIZE, rows, systems
from tests.upgrade.write_promises import RELEASES

REQUIRED = Parameter.empty
SIGNATURES = {
    "assimilate": {"system": REQUIRED, "observations": REQUIRED, "checkpoint": None},
    "run_experiment": {"experiment": REQUIRED},
    "Checkpoint": {"step": REQUIRED, "arrays": REQUIRED},
    "InputError": {"field": REQUIRED, "reason": REQUIRED},
    "BlowUp": {"step": REQUIRED},
}
SYSTEM = systems("bias-state-uniform")["4dvar"]


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_public_name_is_called_as_it_was(name):
    assert name in da_engine.__all__
    old, now = SIGNATURES[name], signature(getattr(da_engine, name))
    assert [(p.name, p.default) for p in now.parameters.values()][: len(old)] == list(old.items())
    now.bind(*old)
    now.bind(**old)


def test_a_result_has_what_the_manual_lists():
    observations = rows(SYSTEM, steps=4)
    result = da_engine.assimilate(SYSTEM, observations)
    assert result.times == [0.02, 0.04, 0.08]
    assert result.variables == [f"x{i}" for i in range(SIZE)]
    assert result.mean.shape == result.sd.shape == (3, SIZE)
    assert result.estimates["b"].mean.shape == result.estimates["b"].sd.shape == (3, 1)
    assert result.statuses == ["assimilated"] * len(observations)
    assert result.innovations.shape == (len(observations),)
    assert isinstance(result.log_likelihood, float)
    assert len(result.windows) == 2
    assert isinstance(result.checkpoint, da_engine.Checkpoint)
    assert result.checkpoint.step == 4


def test_a_finding_has_a_code_and_a_message():
    certain = systems("plain")["kf"] | {"sensors": [{"kind": "direct", "variance": 0.001}]}
    findings = da_engine.assimilate(certain, rows(certain)).findings
    assert "overconfident" in [finding.code for finding in findings if finding.message]


def test_an_experiment_gives_a_pydantic_model():
    result = da_engine.run_experiment(SYSTEM | {"name": "one", "truth": {"steps": 2}})
    assert isinstance(result, BaseModel)
    assert (result.runs[0].name, list(result.best)) == ("one", ["one"])
    assert result.runs[0].scores.analysis_rmse > 0


def test_failures_are_raised_as_they_were():
    with pytest.raises(da_engine.InputError) as refused:
        da_engine.assimilate(SYSTEM | {"prior": None}, [])
    assert isinstance(refused.value, ValueError)
    assert refused.value.field == "prior"
    assert refused.value.reason in str(refused.value)
    with pytest.raises(ValidationError):
        da_engine.assimilate(SYSTEM | {"seed": "one"}, [])
    wild = systems("plain")["etkf"] | {"prior": {"mean": [1e99, 0, -1e99] * 2, "variance": 1}}
    with pytest.raises(da_engine.BlowUp) as blown:
        da_engine.assimilate(wild, rows(RING))
    assert blown.value.step == 1


def saved_checkpoints():
    for release in RELEASES:
        with tarfile.open(release / "checkpoints.tar.xz") as archive:
            files = {member.name: archive.extractfile(member).read() for member in archive}
        for name in (name.removesuffix(".npz") for name in files if name.endswith(".npz")):
            parts = json.loads(files[f"{name}.json"])
            yield pytest.param(files[f"{name}.npz"], *parts, id=f"{release.name}-{name}")


@pytest.mark.parametrize(("saved", "system", "earlier", "later"), list(saved_checkpoints()))
def test_a_saved_checkpoint_goes_on_as_an_unbroken_run_would(saved, system, earlier, later):
    with np.load(io.BytesIO(saved)) as archive:
        arrays = dict(archive)
    checkpoint = da_engine.Checkpoint(int(arrays.pop("step")), arrays)
    resumed = da_engine.assimilate(system, later, checkpoint)
    whole = da_engine.assimilate(system, earlier + later)

    count = len(resumed.times)
    assert resumed.times == [time for time in whole.times if time > earlier[-1]["time"]]
    assert resumed.statuses == whole.statuses[len(earlier) :]
    assert resumed.estimates.keys() == whole.estimates.keys()
    pairs = [(resumed, whole), *((resumed.estimates[n], e) for n, e in whole.estimates.items())]
    for ours, theirs in pairs:
        # Not to the bit: another machine's BLAS may have written the checkpoint.
        np.testing.assert_allclose(ours.mean, theirs.mean[-count:], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(ours.sd, theirs.sd[-count:], rtol=1e-6, atol=1e-6)
