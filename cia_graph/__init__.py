"""Prediction intervals for route costs and group totals, by conformalized interval arithmetic."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cia_graph.conformal.calibrator import SumCalibrator as SumCalibrator
    from cia_graph.conformal.guarantee import Guarantee as Guarantee
    from cia_graph.conformal.index_sets import measure_overlap as measure_overlap
    from cia_graph.conformal.prediction_sets import PredictionSets as PredictionSets
    from cia_graph.errors import CiaGraphError as CiaGraphError
    from cia_graph.errors import CoverageWarning as CoverageWarning
    from cia_graph.errors import DataWarning as DataWarning
    from cia_graph.errors import InputError as InputError
    from cia_graph.errors import MissingExtraError as MissingExtraError
    from cia_graph.errors import NoRouteError as NoRouteError
    from cia_graph.errors import UnknownNodeError as UnknownNodeError
    from cia_graph.experiments.backtest.result import Backtest as Backtest
    from cia_graph.experiments.backtest.rivals import BacktestTrial as BacktestTrial
    from cia_graph.experiments.backtest.run import backtest as backtest
    from cia_graph.experiments.evaluation import Evaluation as Evaluation
    from cia_graph.experiments.methods import Trial as Trial
    from cia_graph.experiments.roads import evaluate as evaluate
    from cia_graph.experiments.tables import evaluate_groups as evaluate_groups
    from cia_graph.groups.intervals import GroupIntervals as GroupIntervals
    from cia_graph.groups.intervals import group_intervals as group_intervals
    from cia_graph.io.export import to_networkx as to_networkx
    from cia_graph.io.export import write_edges as write_edges
    from cia_graph.io.export import write_routes as write_routes
    from cia_graph.io.formats.saved_folder import write_network as write_network
    from cia_graph.io.read import read_network as read_network
    from cia_graph.io.records.journeys import read_journeys as read_journeys
    from cia_graph.io.records.observations import read_observations as read_observations
    from cia_graph.io.records.traces import match_traces as match_traces
    from cia_graph.io.skims import write_skims as write_skims
    from cia_graph.models.module_inputs import model_inputs as model_inputs
    from cia_graph.models.pyg import to_pyg as to_pyg
    from cia_graph.network.network import Network as Network
    from cia_graph.planning.planner import RoutePlanner as RoutePlanner
    from cia_graph.planning.route import Route as Route
    from cia_graph.regression.regressor import ConformalRegressor as ConformalRegressor
    from cia_graph.synthetic.city import generate_city as generate_city
    from cia_graph.synthetic.traces import generate_traces as generate_traces
    from cia_graph.synthetic.traffic import generate_journeys as generate_journeys
    from cia_graph.synthetic.traffic import generate_readings as generate_readings

# Each name is imported when first used, so that no one waits for a library that they do not need.
_HOMES = {
    "Backtest": "experiments.backtest.result",
    "BacktestTrial": "experiments.backtest.rivals",
    "CiaGraphError": "errors",
    "ConformalRegressor": "regression.regressor",
    "CoverageWarning": "errors",
    "DataWarning": "errors",
    "Evaluation": "experiments.evaluation",
    "GroupIntervals": "groups.intervals",
    "Guarantee": "conformal.guarantee",
    "InputError": "errors",
    "MissingExtraError": "errors",
    "Network": "network.network",
    "NoRouteError": "errors",
    "PredictionSets": "conformal.prediction_sets",
    "Route": "planning.route",
    "RoutePlanner": "planning.planner",
    "SumCalibrator": "conformal.calibrator",
    "Trial": "experiments.methods",
    "UnknownNodeError": "errors",
    "backtest": "experiments.backtest.run",
    "evaluate": "experiments.roads",
    "evaluate_groups": "experiments.tables",
    "generate_city": "synthetic.city",
    "generate_readings": "synthetic.traffic",
    "generate_journeys": "synthetic.traffic",
    "generate_traces": "synthetic.traces",
    "group_intervals": "groups.intervals",
    "match_traces": "io.records.traces",
    "measure_overlap": "conformal.index_sets",
    "model_inputs": "models.module_inputs",
    "read_network": "io.read",
    "read_observations": "io.records.observations",
    "read_journeys": "io.records.journeys",
    "to_networkx": "io.export",
    "to_pyg": "models.pyg",
    "write_edges": "io.export",
    "write_network": "io.formats.saved_folder",
    "write_routes": "io.export",
    "write_skims": "io.skims",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'cia_graph' has no attribute {name!r}")
        return getattr(import_module(f"cia_graph.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
