# Starts a Ray head, Ray workers, and an MLflow server backed by PostgreSQL.
# See docs/guides/cluster.md for the commands to build it and run a sweep.
name: coverlab

x-image: &image
  image: coverlab:latest
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-token: &token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a random value, such as that of openssl rand -hex 32}

x-mlflow-token: &mlflow-token
  MLFLOW_TRACKING_TOKEN: ${MLFLOW_TRACKING_TOKEN:?set it to another random value}

services:
  head:
    <<: *image
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command:
      - python
      - -m
      - coverlab.node
      - --head
      - --node-ip-address=head
      - --port=6379
      - --num-cpus=0
      - --object-store-memory=1000000000
      - --include-dashboard=true
      - --dashboard-host=0.0.0.0
    environment: &driver
      <<: [*token, *mlflow-token]
      MLFLOW_TRACKING_URI: http://mlflow:5000
    shm_size: 2gb
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["results:/results"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('head', 8265))"]
      interval: 5s
      start_period: 2m
    restart: unless-stopped

  worker:
    <<: *image
    command:
      - python
      - -m
      - coverlab.node
      - --address=head:6379
      - --num-cpus=${WORKER_CPUS:-1}
      - --object-store-memory=1000000000
    environment: *token
    # Ray offers the container's limit. Without one, every worker would offer all of the host's.
    mem_limit: &memory ${WORKER_MEMORY:-4g}
    memswap_limit: *memory
    shm_size: 2gb
    depends_on: [head]
    restart: unless-stopped

  sweep:
    <<: *image
    profiles: [sweep]
    entrypoint:
      - coverlab
      - run
      - --address=head:6379
      - --store=/results
      - --tracking-uri=http://mlflow:5000
    command: [demo]
    environment: *driver
    working_dir: /inputs
    shm_size: 2gb
    volumes: ["results:/results", "${INPUTS:-../examples}:/inputs:ro"]
    depends_on:
      head: {condition: service_healthy}
      mlflow: {condition: service_healthy}

  mlflow:
    <<: *image
    command:
      - python
      - -m
      - coverlab.runner.tracking.server
      - postgresql+psycopg2://mlflow@postgres/mlflow
      - --artifacts=/artifacts
      - --host=0.0.0.0
      - --port=5000
    environment:
      <<: *mlflow-token
      PGPASSWORD: &password ${POSTGRES_PASSWORD:?set it to a random value}
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,localhost:*,127.0.0.1:*
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/artifacts"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 5000))"]
      interval: 5s
      start_period: 2m
    depends_on:
      postgres: {condition: service_healthy}
    restart: unless-stopped

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_DB: mlflow
      POSTGRES_PASSWORD: *password
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow]
      interval: 5s
      start_period: 1m
    restart: unless-stopped

volumes:
  results:
  artifacts:
  database:
