"""From a user's later records to the evidence with them in it. It imports nothing that trains."""

from typing import Any

from cia_graph.errors import InputError
from cia_graph.io.records.journeys import read_journeys
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import RecordOptions
from cia_graph.planning.labels.evidence import LabelEvidence
from cia_graph.planning.timed.evidence import TimedEvidence


def updated_evidence(
    evidence: LabelEvidence | TimedEvidence, observations: Any, journeys: Any, *, progress: bool
) -> TimedEvidence:
    """The evidence with later records in it. What was given is left as it was."""
    if isinstance(evidence, LabelEvidence):
        raise InputError("only a model of observations or journeys takes new days: fit again")
    name = evidence.model.name
    records, others = (
        (observations, journeys) if name == "observations" else (journeys, observations)
    )
    if records is None or others is not None:
        raise InputError(f"this model was fitted on {name}, so update it with {name} alone")
    options: RecordOptions = {"timezone": evidence.history.timezone}
    read = read_observations if name == "observations" else read_journeys
    return evidence.updated(read(records, evidence.network, **options), progress=progress)
