"""Forecast ensembles in files: read as members by variables, and written back as they came."""

from service.formats.ensembles.ensemble import EnsembleFile, describe_ensemble, open_ensemble
from service.formats.ensembles.layouts import DESCRIPTIONS, fingerprint, pack_layout, unpack_layout
from service.formats.ensembles.source import Header

__all__ = [
    "DESCRIPTIONS",
    "EnsembleFile",
    "Header",
    "describe_ensemble",
    "fingerprint",
    "open_ensemble",
    "pack_layout",
    "unpack_layout",
]
