"""Which of ``fit``'s other arguments go to each learner, and which to the splitter."""

from collections.abc import Sequence
from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

Params = dict[str, Any]


def metadata_router(owner: Any, learners: Sequence[Any], cv: Any) -> Any:
    """scikit-learn's description of who may ask ``owner`` for what."""
    router = MetadataRouter(owner=type(owner).__name__).add_self_request(owner)
    to_fit = MethodMapping().add(caller="fit", callee="fit")
    router.add(method_mapping=to_fit, **dict(zip(_names(learners), learners, strict=True)))
    return router.add(splitter=cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))


def route(
    owner: Any, learners: Sequence[Any], groups: Any, params: Params
) -> tuple[list[Params], Any]:
    """Each learner's arguments, and the groups to split by.

    Without metadata routing, every learner gets all of ``params``, and none gets the groups.
    """
    if not get_config()["enable_metadata_routing"]:
        return [params] * len(learners), groups
    routed = process_routing(
        owner, "fit", **params, **({} if groups is None else {"groups": groups})
    )
    each = [dict(routed[name]["fit"]) for name in _names(learners)]
    return each, routed["splitter"]["split"].get("groups", groups)


def _names(learners: Sequence[Any]) -> list[str]:
    return ["estimator", *(f"estimator_{number}" for number in range(1, len(learners)))]
