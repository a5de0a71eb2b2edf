"""The algorithms of the provider."""

from .fetch import Fetch
from .rank import RankTowers
from .rasters import Slope, ZonalMeans
from .setup import SetUp
from .studies import CheckStudy, RunStudy

ALGORITHMS = (RankTowers, RunStudy, CheckStudy, Slope, ZonalMeans, Fetch, SetUp)
