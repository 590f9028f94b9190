from diallel import datasets
from diallel._errors import *
from diallel._formula.functions import *
from diallel._models.mixed import mixed
from diallel._models.ols import ols
from diallel._models.saving import load
__version__ = "0.1.0"
