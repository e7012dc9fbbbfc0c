import numpy as np
import pytest

import polyeit
from polyeit.imaging.offline.writing import WritableStore
from polyeit.numerics.collocation.derivatives import node_runs
from polyeit_studies.study import Study
from polyeit_studies.surrogate_checks import check_nodes, require_exact, tolerance

TINY = """boundary.height=12 boundary.radius=15 boundary.splines=4 electrodes.count=8
    electrodes.width=4 electrodes.height=4 conductivity.rings=1 prior.electrodes=0
    cluster.workers=1"""


def test_a_solids_nodes_pass_their_check_until_they_are_spoilt(tmp_path):
    study = Study.checked("quick", tmp_path, TINY.split())
    store, limit = (
        WritableStore(study.store("collocation.zarr"), "collocation"),
        tolerance(study.setup),
    )
    polyeit.solve_nodes(study.model(), out=store.location)
    require_exact(check_nodes(store.location, np.random.default_rng(0)), limit)
    for chunk in node_runs(len(store.read("directions"))):
        store.write("nodes", store.read("nodes", chunk) * (1 + 1e-6), chunk)
    with pytest.raises(RuntimeError, match="along a direction"):
        require_exact(check_nodes(store.location, np.random.default_rng(0)), limit)
