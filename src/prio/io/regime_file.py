"""regime.prio: a ZIP archive of JSON and raw numbers. Loading one runs no code from it."""

import io
import json
import os
import warnings
import zipfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from prio.core.errors import PrioError, PrioWarning
from prio.data import limits
from prio.estimation.regime import Regime
from prio.io.files import as_path, located, require_file
from prio.io.regime_format import Packer, Parsed, unpack
from prio.io.writing import write_files

FORMAT = 1
_INDEX = "regime.json"
_MOST_INDEX_BYTES = 2**26
_FOREIGN = "This is not a regime file. `prio analyze` writes one as regime.prio."


def save_regime(regime: Regime, path: str | os.PathLike[str]) -> None:
    """Write a regime to a file. It warns if the models hold patients' covariates."""
    file = as_path(path)
    write_files(file.parent, {file.name: regime_bytes(regime)})


def regime_bytes(regime: Regime) -> bytes:
    packer = Packer()
    try:
        described = packer.regime(regime)
        size = sum(array.nbytes for array in packer.arrays)
        limits.require_at_most(size, limits.FILE_BYTES - _MOST_INDEX_BYTES, "bytes")
    except PrioError as error:
        raise PrioError(f"The regime cannot be saved. {error}") from error
    if packer.holds_covariates:
        warnings.warn(
            "The saved regime holds some patients' covariates, as every kernel model does. Guard "
            "the file as you would the trial's data, or use the learner `linear` or `forest`.",
            PrioWarning,
            stacklevel=3,
        )
    index = {
        "format": FORMAT,
        "prio": version("prio-dtr"),
        "holds_covariates": packer.holds_covariates,
        "arrays": [{"dtype": array.dtype.str, "shape": array.shape} for array in packer.arrays],
        "regime": described,
    }
    members = {_INDEX: json.dumps(index, indent=1, default=float).encode()}
    members |= {f"arrays/{number}": array.tobytes() for number, array in enumerate(packer.arrays)}
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            # A bare ZipInfo has a fixed date, so the same regime gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return stream.getvalue()


def load_regime(path: str | os.PathLike[str]) -> Regime:
    """Read a regime that `save_regime` or `prio analyze` wrote."""
    file = as_path(path)
    with located(file.name):
        require_file(file, limits.FILE_BYTES)
        with file.open("rb") as stream:
            if stream.read(2) != b"PK":
                raise PrioError(_FOREIGN)
        try:
            return _read(file)
        except (PrioError, MemoryError):
            raise
        # Loaders come from plugins, so damage can surface as any error at all.
        except Exception as error:
            raise PrioError(
                f"The regime file is truncated or damaged ({type(error).__name__}: {error}). Copy "
                "it again, or run the analysis again."
            ) from error


def _read(file: Path) -> Regime:
    with zipfile.ZipFile(file) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        limits.require_at_most(sum(sizes.values()), limits.FILE_BYTES, "bytes when unpacked")
        if _INDEX not in sizes:
            raise PrioError(_FOREIGN)
        limits.require_at_most(sizes[_INDEX], _MOST_INDEX_BYTES, f"bytes in {_INDEX}")
        index = json.loads(_member(archive, _INDEX))
        if index["format"] != FORMAT:
            raise PrioError(
                f"The file has format {index['format']!r}, and this prio reads format {FORMAT}. "
                "It comes from a newer release: upgrade prio-dtr."
            )
        arrays = [_array(archive, number, each) for number, each in enumerate(index["arrays"])]
    return unpack(index["regime"], arrays)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Never unpack more than the archive declares."""
    with archive.open(name) as stream:
        return stream.read(archive.getinfo(name).file_size)


def _array(archive: zipfile.ZipFile, number: int, layout: Parsed) -> NDArray[np.generic]:
    kind = np.dtype(str(layout["dtype"]))
    if kind.kind not in "biuf":
        raise ValueError("an array does not hold numbers")
    return np.frombuffer(_member(archive, f"arrays/{number}"), kind).reshape(layout["shape"])
