"""The saved model: a network and what was learned of it, as plain data."""

from pathlib import Path

from cia_graph.errors import InputError
from cia_graph.io.archive import Parts, read_archive, write_archive
from cia_graph.io.saved_network import pack_network, unpack_network
from cia_graph.planning.labels.evidence import LabelEvidence
from cia_graph.planning.labels.saved import pack_labels, unpack_labels

FORMAT = "cia-graph model"
VERSION = 1


def write_model(path: Path, evidence: LabelEvidence) -> None:
    """Save a fit."""
    network, arrays = pack_network(evidence.network)
    manifest, own_arrays = pack_labels(evidence)
    write_archive(
        path,
        {"format": FORMAT, "version": VERSION, "network": network} | manifest,
        {name: values for name, values in (arrays | own_arrays).items() if values is not None},
    )


def read_model(path: Path, n_jobs: int | None) -> LabelEvidence:
    """Load a fit, checking that its parts agree."""
    manifest, arrays = read_archive(path, FORMAT, VERSION)
    try:
        parts = Parts(arrays)
        return unpack_labels(unpack_network(manifest["network"], parts), manifest, parts, n_jobs)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is corrupt: {cause}") from error
