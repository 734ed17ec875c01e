# A cluster on one machine. docs/deploy.md lists the variables.
name: ray-hodge

x-environment: &environment
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?make one with openssl rand -hex 32}
  RAY_ADDRESS: head:6379

x-node: &node
  image: ray-hodge
  pull_policy: never
  entrypoint: [sh, -c, 'NODE_IP=$$(hostname -i) exec start-host "$$@"', sh]
  environment: *environment
  init: true
  shm_size: 1gb
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  restart: unless-stopped

x-check: &check
  interval: 5s
  timeout: 5s
  start_period: 3m

services:
  head:
    <<: *node
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: head
    environment:
      <<: *environment
      HEAD_STORE: /data/head
    volumes: [data:/data]
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, ": </dev/tcp/$$HOSTNAME/6379"]

  worker:
    <<: *node
    command: worker head:6379 --node-manager-port 6380
    deploy:
      replicas: ${RAY_HODGE_WORKERS:-2}
    depends_on:
      head: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, ": </dev/tcp/$$HOSTNAME/6380"]

  database:
    image: postgres:17
    environment:
      POSTGRES_USER: hodge
      POSTGRES_PASSWORD: ${RAY_HODGE_DB_PASSWORD:-${RAY_AUTH_TOKEN}}
    volumes: [database:/var/lib/postgresql/data]
    security_opt: [no-new-privileges:true]
    restart: unless-stopped
    healthcheck:
      <<: *check
      test: [CMD, pg_isready, --host=127.0.0.1, --username=hodge]

  build:
    <<: *node
    command: client head:6379 start-network ${RAY_HODGE_NAME:-museum} build ${RAY_HODGE_BUILD:-demo --regions 4}
    volumes: [data:/data, ./domain:/domain:ro]
    restart: "no"
    depends_on:
      worker: {condition: service_healthy}

  gateway:
    <<: *node
    command: client head:6379 start-network ${RAY_HODGE_NAME:-museum} serve --host 0.0.0.0 ${RAY_HODGE_SERVE:-}
    environment:
      <<: *environment
      RAY_HODGE_TOKEN: ${RAY_HODGE_TOKEN:?make one with openssl rand -hex 16}
      RAY_HODGE_STATE: postgresql://hodge:${RAY_HODGE_DB_PASSWORD:-${RAY_AUTH_TOKEN}}@database/${RAY_HODGE_NAME:-museum}
    volumes: [data:/data, ./domain:/domain:ro]
    ports: ["${RAY_HODGE_LISTEN:-127.0.0.1:8420}:8420"]
    stop_grace_period: 40s
    depends_on:
      build: {condition: service_completed_successfully}
      database: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8420/healthz')"]

volumes:
  data:
  database:
