"""Point the ROS wheels' CMake files at this environment: they name the include folders of their builder."""

import re
import sys
import sysconfig
from pathlib import Path

import numpy

for path in Path(sys.prefix, "share").glob("*/cmake/*generator_pyExport.cmake"):
    text = re.sub(r'/[^";]*/numpy/_?core/include', lambda _: numpy.get_include(), path.read_text())
    text = re.sub(r'/[^";]*/include/python3\.\d+', lambda _: sysconfig.get_path("include"), text)
    path.write_text(text)
