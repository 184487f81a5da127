"""The saved model: a network and what was learned of it, as plain data."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from cia_graph.errors import InputError
from cia_graph.io.archive import Parts, read_archive, write_archive
from cia_graph.io.saved_network import pack_network, unpack_network
from cia_graph.network.routing import pack_order, restore_order
from cia_graph.planning.labels.evidence import LabelEvidence
from cia_graph.planning.labels.saved import pack_labels, unpack_labels

if TYPE_CHECKING:
    from cia_graph.planning.timed.evidence import TimedEvidence

FORMAT = "cia-graph model"
VERSION = 2


def write_model(path: Path, evidence: LabelEvidence | TimedEvidence) -> None:
    """Save a fit."""
    network, arrays = pack_network(evidence.network)
    arrays["order"] = pack_order(evidence.network)
    if isinstance(evidence, LabelEvidence):
        manifest, own_arrays = pack_labels(evidence)
    else:
        from cia_graph.planning.timed.saved import pack_timed

        manifest, own_arrays = pack_timed(evidence)
    write_archive(
        path,
        {"format": FORMAT, "version": VERSION, "network": network} | manifest,
        {name: values for name, values in (arrays | own_arrays).items() if values is not None},
    )


def read_model(path: Path, n_jobs: int | None) -> LabelEvidence | TimedEvidence:
    """Load a fit, checking that its parts agree."""
    manifest, arrays = read_archive(path, FORMAT, VERSION)
    try:
        parts = Parts(arrays)
        network = unpack_network(manifest["network"], parts)
        if "order" in parts:
            restore_order(network, parts.take("order", "i"))
        if "evidence" not in manifest:
            return unpack_labels(network, manifest, parts, n_jobs)
        from cia_graph.planning.timed.saved import unpack_timed

        return unpack_timed(network, manifest, parts)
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
