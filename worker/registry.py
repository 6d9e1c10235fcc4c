"""The handler of each kind of job. Imported only by the processes that compute."""

from worker.analyses import run_analysis
from worker.attempt import FanOut, Handler
from worker.batches import run_batch, run_retraction
from worker.experiments import EXPERIMENT
from worker.forecasts import run_forecast
from worker.reanalyses import run_reanalysis
from worker.tunings import run_tuning

HANDLERS: dict[str, Handler | FanOut] = {
    "analysis": run_analysis,
    "batch": run_batch,
    "experiment": EXPERIMENT,
    "forecast": run_forecast,
    "reanalysis": run_reanalysis,
    "retraction": run_retraction,
    "tuning": run_tuning,
}
