"""The saved model: a network and what was learned of it, as plain data."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from cia_graph.errors import InputError
from cia_graph.io.archive import Parts, read_archive, write_archive
from cia_graph.io.saved_network import pack_network, unpack_network
from cia_graph.network.routing import pack_order, restore_order
from cia_graph.planning.changes import Changes
from cia_graph.planning.compat import upgraded
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.evidence.labels.saved import pack_labels, unpack_labels
from cia_graph.planning.evidence.protocol import Evidence

FORMAT = "cia-graph model"
VERSION = 4


def write_model(path: Path, evidence: Evidence, changes: Changes) -> None:
    """Save a fit, and the user's changes to it."""
    network, arrays = pack_network(evidence.network)
    arrays["order"] = pack_order(evidence.network)
    manifest, evidence_arrays = _pack(evidence)
    if changes:
        manifest["changes"], arrays = len(changes.each), arrays | changes.pack()
    write_archive(
        path,
        {"format": FORMAT, "version": VERSION, "network": network} | manifest,
        {name: values for name, values in (arrays | evidence_arrays).items() if values is not None},
    )


def _pack(evidence: Evidence) -> tuple[dict[str, Any], dict[str, Any]]:
    if isinstance(evidence, LabelEvidence):
        return pack_labels(evidence.fit, evidence.calibration)
    # Readings and journeys need Numba, which a model of labels does not wait for.
    from cia_graph.planning.evidence.timed import TimedEvidence
    from cia_graph.planning.evidence.timed_saved import pack_timed

    assert isinstance(evidence, TimedEvidence)
    return pack_timed(evidence)


def read_model(path: Path, n_jobs: int | None) -> tuple[Evidence, Changes]:
    """Load a fit, checking that its parts agree."""
    manifest, arrays = read_archive(path, FORMAT, VERSION)
    try:
        network = unpack_network(manifest["network"], Parts(arrays))
        if manifest["version"] < VERSION:
            manifest, arrays = upgraded(manifest, arrays, network)
        parts = Parts(arrays)
        if "order" in parts:
            restore_order(network, parts.take("order", "i"))
        changes = Changes.unpack(manifest.get("changes", 0), network.n_edges, parts)
        if manifest["evidence"] == "labels":
            return LabelEvidence(*unpack_labels(network, manifest, parts), n_jobs), changes
        from cia_graph.planning.evidence.timed_saved import unpack_timed

        return unpack_timed(network, manifest, parts), changes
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
