"""How the cost of each way of computing grows with the depth and the size."""

from otoclab._timing._depth import depth
from otoclab._timing._scaling import FIXED_DT, FIXED_ERROR, FIXED_TIME, SIZE, DepthScaling
