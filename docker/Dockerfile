# Build from the project's root: docker build -f docker/Dockerfile .
FROM python:3.11-slim AS build
COPY . /source
# Add deep for the networks: --build-arg EXTRAS=cluster,deep
ARG EXTRAS=cluster
RUN python -m venv /opt/tickloom \
    && /opt/tickloom/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[${EXTRAS}]"

FROM python:3.11-slim
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 tickloom \
    && install -d -o tickloom -g tickloom /workspace /workspace/inbox /artifacts /prefect
COPY --from=build /opt/tickloom /opt/tickloom
COPY --chown=tickloom:tickloom docker/tickloom.toml /home/tickloom/cluster.toml
ENV PATH=/opt/tickloom/bin:$PATH TICKLOOM_HOME=/workspace NUMBA_CACHE_DIR=/workspace/cache/numba \
    DO_NOT_TRACK=1 MLFLOW_DISABLE_TELEMETRY=true PREFECT_SERVER_ANALYTICS_ENABLED=false
USER tickloom
WORKDIR /workspace
CMD ["tickloom", "serve"]
