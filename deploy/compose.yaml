# STUDIES=/path/to/stores docker compose -f deploy/compose.yaml up --build --scale worker=4
# docker compose -f deploy/compose.yaml run driver screen /studies/study.zarr \
#     --time time --event event --scheduler tcp://scheduler:8786
x-distsel: &distsel
  image: distsel
  volumes: ["${STUDIES:-.}:/studies"]

services:
  scheduler:
    <<: *distsel
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: dask scheduler
    ports: ["127.0.0.1:8787:8787"] # only the dashboard, and only on this machine
  worker:
    <<: *distsel
    command: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 2GiB
    depends_on: [scheduler]
  driver:
    <<: *distsel
    entrypoint: distsel
    profiles: [run]
