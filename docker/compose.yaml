name: tickloom

x-tickloom: &tickloom
  image: tickloom
  build: { context: .., dockerfile: docker/Dockerfile }
  init: true
  restart: unless-stopped

x-workspace: &workspace
  - workspace:/workspace
  - ${TICKLOOM_INBOX:?set it to the folder of raw files}:/workspace/inbox:ro

services:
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
    command: >
      mlflow server --host 0.0.0.0 --port 5000 --allowed-hosts mlflow:5000,localhost:5000,127.0.0.1:5000
      --backend-store-uri postgresql+psycopg://tickloom@postgres/mlflow --artifacts-destination /artifacts
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose one}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    volumes: [artifacts:/artifacts]
    ports: ["127.0.0.1:5000:5000"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:5000/health')"]
      interval: 5s
      retries: 60

  prefect:
    <<: *tickloom
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_HOME: /prefect
      PREFECT_SERVER_API_AUTH_STRING: tickloom:${PREFECT_PASSWORD:?choose one}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /prefect/ui
    volumes: [prefect:/prefect]
    ports: ["127.0.0.1:4200:4200"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  scheduler:
    <<: *tickloom
    command: dask scheduler --port 8786 --no-dashboard

  worker:
    <<: *tickloom
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    environment: { POLARS_MAX_THREADS: 1, NUMBA_NUM_THREADS: 1, OMP_NUM_THREADS: 1 }
    volumes: *workspace
    deploy: { replicas: 2 }
    depends_on: [scheduler]

  serve:
    <<: *tickloom
    command: sh -c '[ -e tickloom.toml ] || cp ~/cluster.toml tickloom.toml; exec tickloom serve'
    environment:
      PREFECT_PASSWORD: ${PREFECT_PASSWORD:?choose one}
    volumes: *workspace
    stop_grace_period: 1m
    depends_on:
      mlflow: { condition: service_healthy }
      prefect: { condition: service_healthy }
      worker: { condition: service_started }

volumes:
  artifacts:
  postgres:
  prefect:
  workspace:
