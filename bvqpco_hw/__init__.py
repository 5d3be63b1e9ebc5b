"""PDE-constrained design optimization on quantum computers.

Each name is imported when it is first used, so that importing the package takes no time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bvqpco_hw._version import __version__ as __version__

_EXPORTS = {
    "api.bounds": ["bounds"],
    "api.calibrate": ["Calibration", "calibrate"],
    "api.campaigns": ["cancel", "plan", "resume", "run"],
    "api.check": ["Check", "check"],
    "api.devices": ["Device", "devices"],
    "api.evaluate": ["Evaluations", "evaluate"],
    "api.solve": ["Solution", "solve"],
    "api.to_ax": ["to_ax"],
    "backends.usage": ["Usage"],
    "campaign.config": ["Campaign", "load_campaign"],
    "campaign.examples": ["init"],
    "errors": ["BvqpcoError", "InputError"],
    "files.tables": ["read_table"],
    "ledger.records": [
        "Best",
        "EarlierTrial",
        "FrontPoint",
        "JobRecord",
        "Progress",
        "TrialRecord",
    ],
    "ledger.status": ["Status", "status"],
    "problems.carleman.problem": ["QuadraticOdeProblem"],
    "problems.kronecker": ["KroneckerProblem"],
    "problems.model": ["DesignFailed", "DesignProblem"],
    "problems.ode": ["OdeProblem"],
    "reference.schemas": ["schema"],
    "report.exports": ["Export", "dataframe", "export"],
    "report.plots": [
        *("plot_best_cost", "plot_convergence", "plot_front", "plot_landscape"),
        *("plot_residuals", "plot_solution", "plot_study", "plot_trials"),
    ],
    "report.reports": ["Report", "write_report"],
    "runner.planning": ["Plan"],
    "studies.records": ["Cell", "Estimate", "Group", "StudyStatus", "Sweep"],
    "studies.runs": ["cancel_study", "resume_study", "study"],
    "studies.status": ["study_status"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if TYPE_CHECKING:
    from bvqpco_hw.api.bounds import bounds as bounds
    from bvqpco_hw.api.calibrate import Calibration as Calibration
    from bvqpco_hw.api.calibrate import calibrate as calibrate
    from bvqpco_hw.api.campaigns import cancel as cancel
    from bvqpco_hw.api.campaigns import plan as plan
    from bvqpco_hw.api.campaigns import resume as resume
    from bvqpco_hw.api.campaigns import run as run
    from bvqpco_hw.api.check import Check as Check
    from bvqpco_hw.api.check import check as check
    from bvqpco_hw.api.devices import Device as Device
    from bvqpco_hw.api.devices import devices as devices
    from bvqpco_hw.api.evaluate import Evaluations as Evaluations
    from bvqpco_hw.api.evaluate import evaluate as evaluate
    from bvqpco_hw.api.solve import Solution as Solution
    from bvqpco_hw.api.solve import solve as solve
    from bvqpco_hw.api.to_ax import to_ax as to_ax
    from bvqpco_hw.backends.usage import Usage as Usage
    from bvqpco_hw.campaign.config import Campaign as Campaign
    from bvqpco_hw.campaign.config import load_campaign as load_campaign
    from bvqpco_hw.campaign.examples import init as init
    from bvqpco_hw.errors import BvqpcoError as BvqpcoError
    from bvqpco_hw.errors import InputError as InputError
    from bvqpco_hw.files.tables import read_table as read_table
    from bvqpco_hw.ledger.records import Best as Best
    from bvqpco_hw.ledger.records import EarlierTrial as EarlierTrial
    from bvqpco_hw.ledger.records import FrontPoint as FrontPoint
    from bvqpco_hw.ledger.records import JobRecord as JobRecord
    from bvqpco_hw.ledger.records import Progress as Progress
    from bvqpco_hw.ledger.records import TrialRecord as TrialRecord
    from bvqpco_hw.ledger.status import Status as Status
    from bvqpco_hw.ledger.status import status as status
    from bvqpco_hw.problems.carleman.problem import QuadraticOdeProblem as QuadraticOdeProblem
    from bvqpco_hw.problems.kronecker import KroneckerProblem as KroneckerProblem
    from bvqpco_hw.problems.model import DesignFailed as DesignFailed
    from bvqpco_hw.problems.model import DesignProblem as DesignProblem
    from bvqpco_hw.problems.ode import OdeProblem as OdeProblem
    from bvqpco_hw.reference.schemas import schema as schema
    from bvqpco_hw.report.exports import Export as Export
    from bvqpco_hw.report.exports import dataframe as dataframe
    from bvqpco_hw.report.exports import export as export
    from bvqpco_hw.report.plots import plot_best_cost as plot_best_cost
    from bvqpco_hw.report.plots import plot_convergence as plot_convergence
    from bvqpco_hw.report.plots import plot_front as plot_front
    from bvqpco_hw.report.plots import plot_landscape as plot_landscape
    from bvqpco_hw.report.plots import plot_residuals as plot_residuals
    from bvqpco_hw.report.plots import plot_solution as plot_solution
    from bvqpco_hw.report.plots import plot_study as plot_study
    from bvqpco_hw.report.plots import plot_trials as plot_trials
    from bvqpco_hw.report.reports import Report as Report
    from bvqpco_hw.report.reports import write_report as write_report
    from bvqpco_hw.runner.planning import Plan as Plan
    from bvqpco_hw.studies.records import Cell as Cell
    from bvqpco_hw.studies.records import Estimate as Estimate
    from bvqpco_hw.studies.records import Group as Group
    from bvqpco_hw.studies.records import StudyStatus as StudyStatus
    from bvqpco_hw.studies.records import Sweep as Sweep
    from bvqpco_hw.studies.runs import cancel_study as cancel_study
    from bvqpco_hw.studies.runs import resume_study as resume_study
    from bvqpco_hw.studies.runs import study as study
    from bvqpco_hw.studies.status import study_status as study_status
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
