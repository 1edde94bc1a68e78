# The services that docker-compose.yml (Sentinel) and cluster.yml (Redis Cluster) both extend.
x-build: &build
  context: ..
  args: {PYTHON_IMAGE: "${PYTHON_IMAGE:-python:3.11-slim-bookworm}"}

services:
  redis:
    image: ${REDIS_IMAGE:-redis:7.4}
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Put a line REDIS_PASSWORD=... in deploy/.env}
    volumes: ["./start-redis.sh:/start-redis.sh:ro"]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
    restart: unless-stopped

  # Makes an operator's token on the first start, and a new one if that was revoked.
  token:
    build: *build
    command: slicewise token create operator --role operator --save-to /secrets/operator-token
    environment:
      SLICEWISE_TOKENS: /secrets/tokens.json
    volumes: [secrets:/secrets]
    healthcheck: {disable: true}

  orchestrator:
    build: *build
    command: [slicewise, serve]
    environment:
      SLICEWISE_WAIT_REPLICAS: all  # with less, a failover can lose acknowledged writes
      SLICEWISE_TOKENS: /secrets/tokens.json
      SLICEWISE_ACCESS_LOG: "false"
    volumes: [secrets:/secrets]
    init: true
    stop_grace_period: 30s  # open requests get 10 s to finish
    restart: unless-stopped

  proxy:
    image: ${HAPROXY_IMAGE:-haproxy:2.8}
    command: [haproxy, -W, -db, -f, /haproxy.cfg]
    environment:
      SUBNET: ${SUBNET:-172.28.14}
    volumes: ["./haproxy.cfg:/haproxy.cfg:ro"]
    ports: ["127.0.0.1:${API_PORT:-8000}:8000"]
    stop_grace_period: 30s
    restart: unless-stopped
