"""Build a surrogate on a Dask cluster, and then image with it on this machine."""

import numpy as np
from distributed import LocalCluster

import polyeit

small = ["electrodes.count=8", "boundary.splines=4", "conductivity.rings=3"]

if __name__ == "__main__":  # each local worker imports this file
    # Any of Dask's clusters can stand here, such as SLURMCluster from dask-jobqueue.
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster:
        model = polyeit.Model(overrides=[*small, f"cluster.address={cluster.scheduler_address}"])
        polyeit.collocate(model, nodes=500, log=True, out="adaptive.zarr")

    # The store holds its own settings, and the cluster is no longer needed.
    data = polyeit.simulate(lambda x, y: 0.3 + 0.2 * (np.hypot(x - 8, y) < 6), overrides=small)
    found = polyeit.reconstruct(data, surrogate="adaptive.zarr")
    polyeit.plot({"Simulated": data.truth, "Found": found}).savefig("cluster.png")
