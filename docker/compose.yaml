name: tickloom

x-tickloom: &tickloom
  image: tickloom
  pull_policy: never  # setup builds it
  init: true
  restart: unless-stopped

x-workspace: &workspace
  - workspace:/workspace
  - ${TICKLOOM_INBOX:?set it to the folder of raw files}:/workspace/inbox:ro

x-after-setup: &after-setup
  setup: { condition: service_completed_successfully }

services:
  # It alone builds the image and fills the new workspace, before the others start.
  setup:
    <<: *tickloom
    build: { context: .., dockerfile: docker/Dockerfile }
    pull_policy: build
    command: sh -c '[ -e tickloom.toml ] || cp ~/cluster.toml tickloom.toml'
    volumes: *workspace
    restart: "no"

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: tickloom
      POSTGRES_DB: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose one}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, tickloom, -d, mlflow]
      interval: 5s
      retries: 30

  mlflow:
    <<: *tickloom
    command: python -m tickloom.cli.guarded mlflow --listen 0.0.0.0:5000
    environment:
      TICKLOOM_SERVER_TOKEN: ${PREFECT_PASSWORD:?choose one}
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg://tickloom@postgres/mlflow
      MLFLOW_ARTIFACTS_DESTINATION: /artifacts
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose one}
    volumes: [artifacts:/artifacts]
    ports: ["127.0.0.1:5000:5000"]
    depends_on:
      <<: *after-setup
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:5000/health')"]
      interval: 5s
      retries: 60

  prefect:
    <<: *tickloom
    command: python -m tickloom.cli.guarded prefect --listen 0.0.0.0:4200
    environment:
      TICKLOOM_SERVER_TOKEN: ${PREFECT_PASSWORD:?choose one}
      PREFECT_HOME: /prefect
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /prefect/ui
    volumes: [prefect:/prefect]
    ports: ["127.0.0.1:4200:4200"]
    depends_on: *after-setup
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  scheduler:
    <<: *tickloom
    command: dask scheduler --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: *after-setup

  worker:
    <<: *tickloom
    # Dask's own limit is the memory divided by the cores, at which it would kill sound jobs.
    command: >
      dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit ${TICKLOOM_WORKER_MEMORY:-0}
      --no-dashboard --dashboard-address 127.0.0.1:0
    environment: { POLARS_MAX_THREADS: 1, NUMBA_NUM_THREADS: 1, OMP_NUM_THREADS: 1 }
    volumes: *workspace
    deploy: { replicas: 2 }
    depends_on:
      <<: *after-setup
      scheduler: { condition: service_started }

  serve:
    <<: *tickloom
    command: tickloom serve
    environment:
      PREFECT_PASSWORD: ${PREFECT_PASSWORD:?choose one}
      PREFECT_CLIENT_CUSTOM_HEADERS: '{"Authorization": "Bearer ${PREFECT_PASSWORD:?choose one}"}'
      MLFLOW_TRACKING_TOKEN: ${PREFECT_PASSWORD:?choose one}
    volumes: *workspace
    stop_grace_period: 1m
    depends_on:
      <<: *after-setup
      mlflow: { condition: service_healthy }
      prefect: { condition: service_healthy }
      worker: { condition: service_started }

volumes:
  artifacts:
  postgres:
  prefect:
  workspace:
