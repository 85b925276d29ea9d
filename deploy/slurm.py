"""A stepdown test on SLURM: python slurm.py STORE OUTPUT.csv [JOBS]

Run it on a login node, or as a small job. Adapt the queue, the sizes and the outcome. Run it again
after any interruption: it resumes from its checkpoint.
"""

import sys

from dask.distributed import Client
from dask_jobqueue import SLURMCluster

import distsel as ds

if __name__ == "__main__":
    store, output, jobs = [*sys.argv[1:], "10"][:3]
    cluster = SLURMCluster(
        cores=1,
        memory="2GiB",
        walltime="01:00:00",
        # Workers retire before the wall-time limit, and adapt() replaces them.
        worker_extra_args=["--lifetime", "55m", "--lifetime-stagger", "4m"],
        # Whoever reaches a scheduler can run code on it. This makes one-off TLS certificates.
        security=True,
        shared_temp_directory=".",
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
    )
    with cluster, Client(cluster) as client:
        cluster.adapt(minimum_jobs=int(jobs), maximum_jobs=int(jobs))
        client.wait_for_workers(1)
        test = ds.stepdown(
            ds.read(store), ds.Cox("time", "event"), checkpoint=f"{output}.checkpoint"
        )
    test.table.to_csv(output)
    print(test)
