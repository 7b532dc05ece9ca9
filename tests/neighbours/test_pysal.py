import subprocess
import sys

SCRIPT = """
import sys
from carfit.neighbours.pysal import graph_class

Graph = graph_class()
assert not {"sklearn", "scipy.stats"} & set(sys.modules)

import libpysal, numpy
from scipy import stats
from sklearn.metrics import pairwise_distances

points = numpy.array([[0.0, 0], [1, 0], [3, 0], [7, 0]])
assert Graph.build_knn(points, 1).neighbors == {0: (1,), 1: (0,), 2: (1,), 3: (2,)}
assert Graph.build_kernel(points, kernel="boxcar", bandwidth=1.5).n_edges == 2
assert libpysal.graph._matching.pairwise_distances(points)[0, 3] == 7
assert stats.norm.cdf(0) == 0.5 and pairwise_distances.__module__.startswith("sklearn")
"""


def test_libpysal_starts_without_its_slow_imports_and_still_works_whole():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
