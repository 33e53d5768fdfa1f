# What `__init__.py` exports lazily, for type checkers and editors. A test holds the two together.

from fcscore.api.calibrate import calibrate as calibrate
from fcscore.api.catalogue import list_families as list_families
from fcscore.api.catalogue import list_formats as list_formats
from fcscore.api.catalogue import list_scores as list_scores
from fcscore.api.check import check as check
from fcscore.api.compare import compare as compare
from fcscore.api.distributions import cdf as cdf
from fcscore.api.distributions import crps as crps
from fcscore.api.distributions import dss as dss
from fcscore.api.distributions import logs as logs
from fcscore.api.distributions import mean as mean
from fcscore.api.distributions import quantile as quantile
from fcscore.api.distributions import variance as variance
from fcscore.api.evaluate import evaluate as evaluate
from fcscore.api.events import events as events
from fcscore.api.fit import fit as fit
from fcscore.api.gradients import crps_gradient as crps_gradient
from fcscore.api.gradients import crps_hessian as crps_hessian
from fcscore.api.murphy import murphy as murphy
from fcscore.api.predict import predict as predict
from fcscore.api.rank import rank as rank
from fcscore.api.report import report as report
from fcscore.api.run import run as run
from fcscore.api.samples import crps_ensemble as crps_ensemble
from fcscore.api.samples import crps_quantiles as crps_quantiles
from fcscore.api.samples import dss_ensemble as dss_ensemble
from fcscore.api.samples import energy_distance as energy_distance
from fcscore.api.samples import energy_score as energy_score
from fcscore.api.samples import interval_score as interval_score
from fcscore.api.samples import logs_ensemble as logs_ensemble
from fcscore.api.samples import quantile_score as quantile_score
from fcscore.api.samples import variogram_score as variogram_score
from fcscore.api.samples import wis as wis
from fcscore.api.simulate import simulate as simulate
from fcscore.diagnostics import DataError as DataError
from fcscore.diagnostics import FcscoreError as FcscoreError
from fcscore.diagnostics import FcscoreWarning as FcscoreWarning
from fcscore.diagnostics import SystemFailure as SystemFailure
from fcscore.diagnostics import UsageError as UsageError

__version__: str
